package place

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"slices"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/limit"
)

// A relaunch or a fork can run a journey's step that has committed here already. Such
// a repeat gets the first run's replies, and changes nothing. Runs of one step take
// turns, so the second starts only once the first is decided.

// exchange is one request of a step's first run, and its answer.
type exchange struct {
	// Request is a digest, of the resource's name too.
	Request []byte `json:"request"`
	Reply   []byte `json:"reply"`
	// Failure has no code if the error was a resource's own.
	Failure *fault.Error `json:"failure,omitempty"`
}

// exchangeOverhead is charged for each exchange, so that empty ones are bounded too.
const exchangeOverhead = 64

func digest(name string, request []byte) []byte {
	sum := sha256.Sum256(slices.Concat([]byte(name), []byte{0}, request))
	return sum[:16]
}

// HasRun reports whether a run of a journey's step has committed here, or may yet.
func (p *Place) HasRun(step string) (bool, error) {
	p.mu.Lock()
	undecided := p.steps[step] != nil
	p.mu.Unlock()
	if undecided {
		return true, nil
	}
	first, err := p.history.find(step)
	return first != nil, err
}

// runOnce is run, for a journey's step.
func (p *Place) runOnce(ctx context.Context, t *transaction, name string, request []byte) ([]byte, error) {
	if !t.Repeat && len(t.Exchanges) == 0 {
		if err := p.admit(ctx, t); err != nil {
			return nil, err
		}
	}
	if t.Repeat {
		return p.replay(ctx, t, name, request)
	}
	if t.exchanged >= limit.StepReplyBytes {
		return nil, fault.New(fault.TooLarge, "a place gives one step of a journey at most %d MiB of replies", limit.StepReplyBytes>>20)
	}
	reply, err := p.run(ctx, t, name, request)
	t.note(name, request, reply, err)
	return reply, err
}

// admit waits for any other run of the step, and finds out whether this is a repeat.
func (p *Place) admit(ctx context.Context, t *transaction) (err error) {
	if holder := p.acquire(ctx, p.steps, t.Tx.Step, t); holder != t {
		return fault.New(fault.Conflict, "another run of this step is undecided here")
	}
	t.first, err = p.history.find(t.Tx.Step)
	switch {
	case err != nil:
	case t.first != nil:
		t.Repeat = true
	case p.history.full():
		err = fault.New(fault.Overloaded, "this peer's place remembers its limit of recent steps")
	default:
		return nil
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.steps, t.Tx.Step)
	return err
}

// note keeps an answer of a first run.
func (t *transaction) note(name string, request, reply []byte, err error) {
	e := exchange{Request: digest(name, request), Reply: slices.Clone(reply)}
	if err != nil {
		if !errors.As(err, &e.Failure) {
			e.Failure = &fault.Error{Detail: err.Error()}
		}
		t.exchanged += len(e.Failure.Detail)
	}
	t.Exchanges = append(t.Exchanges, e)
	t.exchanged += len(reply) + exchangeOverhead
	// A step that has only read can be forgotten in a crash: a repeat would do no harm.
	t.dirty = t.dirty || t.stored
}

// replay answers a request of a repeat. One that the first run did not make is run,
// for its reply, and undone with the rest.
func (p *Place) replay(ctx context.Context, t *transaction, name string, request []byte) ([]byte, error) {
	wanted := digest(name, request)
	i := slices.IndexFunc(t.first, func(e exchange) bool { return slices.Equal(e.Request, wanted) })
	if i < 0 {
		return p.run(ctx, t, name, request)
	}
	e := t.first[i]
	t.first = slices.Delete(t.first, i, i+1)
	switch {
	case e.Failure == nil:
		return e.Reply, nil
	case e.Failure.Code != "":
		return nil, e.Failure
	}
	// Only the resource can make the very error that the handler may look for.
	_, err := p.run(ctx, t, name, request)
	return nil, cmp.Or(err, errors.New(e.Failure.Detail))
}
