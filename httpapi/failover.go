package httpapi

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/singleflight"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/wait"
)

// choice is which of a client's peers it uses. It keeps to one for as long as that is ready,
// since only the messages that go through one peer are in order.
type choice struct {
	current atomic.Pointer[remote]
	// surveyed is when the last survey ended, or nil if one is needed before the next request.
	surveyed atomic.Pointer[time.Time]
	surveys  singleflight.Group
}

// repeatable reports whether it does no harm if two peers both get the request. The client makes
// no keys itself: an agent takes only so many, and stores a reply with each.
func (r *request) repeatable() bool { return r.method == http.MethodGet || r.key != "" || r.idempotent }

// failOver tries a request at one peer after another, each at most once, for as long as that is
// safe and there is time left. The time for which a read may wait for news does not count.
func (c *Client) failOver(ctx context.Context, r *request, timeout time.Duration, try func(*remote, time.Duration) error) error {
	switch {
	case len(c.peers) == 1:
		return try(c.peers[0], timeout)
	case r.local:
		return fault.New(fault.Invalid, "this concerns one peer, and %d are given; give only the one that is meant", len(c.peers))
	}
	chosen := c.choose(ctx)
	began, peer := time.Now(), chosen
	var tried []*remote
	var failures []error
	for left := timeout; ; {
		err := try(peer, left)
		if err == nil {
			if peer != chosen {
				c.choice.current.CompareAndSwap(chosen, peer)
			}
			return nil
		}
		tried, failures = append(tried, peer), append(failures, err)
		if _, unanswered := errors.AsType[*noAnswer](err); unanswered && ctx.Err() == nil && peer == c.peer() {
			c.choice.surveyed.Store(nil)
		}
		if !r.mayGoOn(err) || len(tried) == len(c.peers) || ctx.Err() != nil || time.Since(began) >= timeout+r.wait {
			return outcome(failures)
		}
		if peer = c.peer(); slices.Contains(tried, peer) {
			var its fitness
			// A silent one would only put in doubt what is not.
			if peer, its = c.probeOthers(ctx, tried); its == silent {
				return outcome(failures)
			}
		}
		if left = min(timeout, timeout+r.wait-time.Since(began)); left <= 0 {
			return outcome(failures)
		}
	}
}

// mayGoOn reports whether another peer might do better, and may be asked.
func (r *request) mayGoOn(err error) bool {
	if r.upload != nil {
		// It can be read only once.
		return errors.Is(err, ErrNoPeer)
	}
	if errors.Is(err, fault.OutcomeUnknown) {
		return r.repeatable()
	}
	return errors.Is(err, fault.Unavailable) || errors.Is(err, fault.DiskFull) || errors.Is(err, fault.Unauthorized)
}

// outcome is the one error for all the tries of a request. Once one may have taken effect,
// no later refusal shows that it has not.
func outcome(failures []error) error {
	last := failures[len(failures)-1]
	doubt := slices.IndexFunc(failures, func(err error) bool { return errors.Is(err, fault.OutcomeUnknown) })
	if doubt >= 0 && !errors.Is(last, fault.OutcomeUnknown) {
		return fault.New(fault.OutcomeUnknown, "%s; a repeat at another peer gave %v", fault.Of(failures[doubt]).Detail, last)
	}
	// What a peer has said tells more than that another is down.
	for _, err := range slices.Backward(failures) {
		if !errors.Is(err, ErrNoPeer) {
			return err
		}
	}
	return &noAnswer{fault.New(fault.Unavailable, "%s, nor at the other addresses", fault.Of(last).Detail), last}
}

// choose gives the peer for a request. It waits for a survey only if the last is long past.
func (c *Client) choose(ctx context.Context) *remote {
	switch last := c.choice.surveyed.Load(); {
	case last == nil || time.Since(*last) > 2*readyPause:
		select {
		case <-c.survey():
		case <-ctx.Done():
		}
	case time.Since(*last) > readyPause:
		c.survey()
	}
	return c.peer()
}

// survey moves to another peer if that is fitter than the one in use.
func (c *Client) survey() <-chan singleflight.Result {
	return c.choice.surveys.DoChan("", func() (any, error) {
		current := c.peer()
		if own := current.probe(); own != ready {
			if other, its := c.probeOthers(context.Background(), []*remote{current}); its > own {
				c.choice.current.CompareAndSwap(current, other)
			}
		}
		c.choice.surveyed.Store(new(time.Now()))
		return nil, nil
	})
}

// abandonIfUnfit ends a request that waits at a peer which the client has given up.
func (c *Client) abandonIfUnfit(ctx context.Context, abandon context.CancelFunc, peer *remote, wasInUse bool) {
	for ; ctx.Err() == nil; wait.Sleep(ctx, readyPause/2) {
		// One that was only a last resort need not be ready.
		if c.choose(ctx) != peer && (wasInUse && peer.unfit.Load() || peer.probe() == silent) {
			abandon()
		}
	}
}

// fitness is how a peer has answered the question whether it is ready.
type fitness int

const (
	silent fitness = iota
	unready
	ready
)

func (p *remote) probe() fitness {
	ctx, cancel := context.WithTimeout(context.Background(), silenceWait)
	defer cancel()
	_, err := p.do(ctx, request{method: http.MethodGet, path: readyPath}, silenceWait)
	p.unfit.Store(err != nil)
	if _, unanswered := errors.AsType[*noAnswer](err); unanswered {
		return silent
	} else if err != nil {
		return unready
	}
	return ready
}

// probeOthers gives the first peer to say that it is ready, or else the fittest. One must be left.
func (c *Client) probeOthers(ctx context.Context, except []*remote) (best *remote, its fitness) {
	type verdict struct {
		peer    *remote
		fitness fitness
	}
	others := slices.DeleteFunc(slices.Clone(c.peers), func(p *remote) bool { return slices.Contains(except, p) })
	verdicts := make(chan verdict, len(others))
	for _, peer := range others {
		go func() { verdicts <- verdict{peer, peer.probe()} }()
	}
	best = others[0]
	for i := 0; i < len(others) && its != ready; i++ {
		select {
		case v := <-verdicts:
			if v.fitness > its {
				best, its = v.peer, v.fitness
			}
		case <-ctx.Done():
			return best, silent
		}
	}
	return best, its
}
