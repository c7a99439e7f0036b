package voter

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/sync/semaphore"

	"github.com/fpnode/fpnode/internal/journey/vote"
)

// A request is a zero byte, which starts none of a peer's other requests, then its
// topic, then its body.
type topic byte

const (
	// evidence: the body and the answer are messages of package vote.
	evidence topic = 'e'
	// inquiry: the body is a kind. The answer is a readiness, then the peer's public key.
	inquiry topic = 'i'
)

// readiness says whether a peer could take part in a journey that the asker launched.
type readiness byte

const (
	ready readiness = iota + 1
	lacksKind
	full
)

// Owns reports whether a request is for Serve.
func Owns(request []byte) bool { return len(request) > 1 && request[0] == 0 }

// Serve answers a member's request. It never waits for another peer.
func (v *Voter) Serve(from peer.ID, request []byte) ([]byte, error) {
	if !Owns(request) {
		return nil, vote.ErrMalformed
	}
	switch body := request[2:]; topic(request[1]) {
	case evidence:
		return v.serveEvidence(from, body)
	case inquiry:
		key, err := crypto.MarshalPublicKey(v.cfg.Key.GetPublic())
		return append([]byte{byte(v.readiness(from, string(body)))}, key...), err
	default:
		return nil, fmt.Errorf("voting has no topic %q in this release", request[1])
	}
}

func (v *Voter) readiness(source peer.ID, kind string) readiness {
	v.mu.Lock()
	defer v.mu.Unlock()
	switch {
	case v.cfg.Kinds[kind] == nil:
		return lacksKind
	case v.atQuota(source):
		return full
	}
	return ready
}

func (v *Voter) serveEvidence(from peer.ID, body []byte) (answer []byte, err error) {
	request, err := vote.Decode(body)
	if err != nil {
		return nil, err
	}
	j, err := v.find(request)
	switch {
	case err != nil:
		return nil, err
	case j == nil:
		return vote.Unknown(request.Journey()), nil
	}
	var refusal error
	if err := j.update(func(live *vote.Journey) { answer, refusal = live.Serve(from, request) }); err != nil {
		return nil, err
	}
	if refusal != nil {
		j.complain(from, refusal)
	}
	return answer, refusal
}

// line is this peer's way to another.
type line struct {
	turns *semaphore.Weighted
	// missed has the journeys whose last request failed. Voter.mu guards it.
	missed map[*journey]bool
}

func (v *Voter) line(to peer.ID) *line {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.lines[to] == nil {
		v.lines[to] = &line{turns: semaphore.NewWeighted(lineRequests), missed: map[*journey]bool{}}
	}
	return v.lines[to]
}

func (v *Voter) request(ctx context.Context, to peer.ID, about topic, body []byte) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, requestWait)
	defer cancel()
	l := v.line(to)
	if err := l.turns.Acquire(ctx, 1); err != nil {
		return nil, err
	}
	defer l.turns.Release(1)
	return v.cfg.Cluster.Request(ctx, to, append([]byte{0, byte(about)}, body...))
}

// send carries out a Send. It is called with the journey's lock, and drops one for a
// peer that has yet to answer the last: that answer leads to whatever is owed.
func (j *journey) send(s vote.Send) {
	if j.asking[s.To] {
		return
	}
	j.asking[s.To] = true
	v := j.voter
	v.start(func() {
		answer, err := v.request(v.ctx, s.To, evidence, s.Request)
		var refusal error
		j.carryOn(func(live *vote.Journey) {
			delete(j.asking, s.To)
			v.note(s.To, j, err != nil)
			if err == nil {
				refusal = live.Answered(s.To, answer)
			}
		})
		if refusal != nil {
			j.complain(s.To, refusal)
		}
	})
}

func (v *Voter) note(to peer.ID, j *journey, missed bool) {
	l := v.line(to)
	v.mu.Lock()
	defer v.mu.Unlock()
	delete(l.missed, j)
	if missed {
		l.missed[j] = true
	}
}

// Reachable has what a peer has missed sent to it now. It does not block.
func (v *Voter) Reachable(id peer.ID) {
	l := v.line(id)
	v.mu.Lock()
	missed := l.missed
	l.missed = map[*journey]bool{}
	v.mu.Unlock()
	if len(missed) > 0 {
		v.start(func() {
			for j := range missed {
				j.carryOn(func(live *vote.Journey) { live.Reachable(id) })
			}
		})
	}
}

// round is one question to several peers at once.
type round struct {
	topic    topic
	question func(to peer.ID) []byte
	// take is given one answer at a time. An error counts the peer as failed.
	take func(from peer.ID, answer []byte) error
	// enough starts the wait for stragglers, so that no one peer can hold the round up.
	enough func(answered map[peer.ID]bool) bool
}

// ask returns the peers whose answers were taken, and why others' were not.
func (v *Voter) ask(ctx context.Context, peers []peer.ID, r round) (answered map[peer.ID]bool, failure error) {
	type reply struct {
		from   peer.ID
		answer []byte
		err    error
	}
	var asking sync.WaitGroup
	defer asking.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	replies := make(chan reply, len(peers))
	for _, id := range peers {
		question := r.question(id)
		asking.Go(func() {
			answer, err := v.request(ctx, id, r.topic, question)
			replies <- reply{id, answer, err}
		})
	}

	answered = map[peer.ID]bool{}
	var patience <-chan time.Time
	for range peers {
		if patience == nil && r.enough(answered) {
			patience = time.After(stragglerWait)
		}
		select {
		case <-patience:
			return answered, failure
		case got := <-replies:
			if got.err == nil {
				got.err = r.take(got.from, got.answer)
			}
			if got.err == nil {
				answered[got.from] = true
			} else if failure == nil || !errors.Is(got.err, ctx.Err()) {
				failure = got.err
			}
		}
	}
	return answered, failure
}

// majorityOf reports whether most of the peers are in a set.
func majorityOf[T comparable](peers []T, set map[T]bool) bool {
	count := 0
	for _, p := range peers {
		if set[p] {
			count++
		}
	}
	return count > len(peers)/2
}
