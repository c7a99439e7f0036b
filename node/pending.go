package node

import (
	"bytes"
	"context"
	"math"
	"slices"
	"sync/atomic"
	"time"

	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/membership"
	"github.com/fpnode/fpnode/internal/site"
	"github.com/fpnode/fpnode/internal/wait"
)

// Pending is a message in flight. It has no goroutine or timer of its own.
type Pending struct {
	ctx context.Context
	id  uint64
	// It takes size of the room in queue: of the common room, or else of its agent's.
	queue  *queue
	agent  string
	size   int32
	common bool
	// query is set if it changes nothing.
	query bool

	// done is nil until someone waits or the result is in.
	done   atomic.Pointer[chan struct{}]
	reply  []byte
	ending *ending
}

// ending is how a call ended, but for its reply. The calls that one receipt answers
// mostly share theirs, which keeps a Pending small.
type ending struct {
	engine.Result
	host string
	path []string
	err  error
}

func newEnding(result *engine.Result, roster *membership.Table) *ending {
	e := &ending{Result: *result, host: roster.Name(result.Host), path: roster.Names(result.Path)}
	e.Reply = nil
	return e
}

// plain reports whether a result holds no more than a reply and where it came from.
func plain(r *engine.Result) bool {
	return r.Fault == nil && r.Agent == nil && r.Page == nil && r.Path == nil
}

// fits reports whether a result may share the ending, which may be nil.
func (e *ending) fits(r *engine.Result) bool {
	return e != nil && e.Host == r.Host && e.Hops == r.Hops && plain(r) && plain(&e.Result)
}

// Receipt says that the agent handled a message, and that the step is committed.
type Receipt struct {
	Reply []byte `json:"reply"`
	// Host is the peer on which the step ran.
	Host string `json:"host"`
	// Hops counts the links that the message crossed.
	Hops int `json:"hops"`
	// Path names the peers from the sender to the host, under WithTrace.
	Path []string `json:"path,omitempty"`
}

// finished stands for the channel of every call that has ended.
var finished = func() *chan struct{} {
	done := make(chan struct{})
	close(done)
	return &done
}()

// Done is closed once the message has ended, after which Wait does not block.
func (p *Pending) Done() <-chan struct{} {
	if p.done.Load() == nil {
		done := make(chan struct{})
		p.done.CompareAndSwap(nil, &done)
	}
	return *p.done.Load()
}

// Wait returns the receipt, or the reason why there is none. It gives up when the
// context that was passed to Go ends.
func (p *Pending) Wait() (Receipt, error) {
	if err := p.await(); err != nil {
		return Receipt{}, err
	}
	return Receipt{Reply: bytes.Clone(p.reply), Host: p.ending.host, Hops: p.ending.Hops, Path: slices.Clone(p.ending.path)}, nil
}

func (p *Pending) await() error {
	if p.done.Load() != finished {
		select {
		case <-p.Done():
		case <-p.ctx.Done():
			// Only the site knows whether the request may still take effect.
			p.queue.post(event{input: site.Cancel{Call: p.id, Name: p.agent}})
			<-p.Done()
		}
	}
	return p.ending.err
}

func (p *Pending) outcome() (*engine.Result, error) {
	err := p.await()
	result := p.ending.Result
	result.Reply = p.reply
	return &result, err
}

func (p *Pending) fail(failure error) {
	p.finish(nil, &ending{err: wait.Explain(p.ctx, failure)})
}

func (p *Pending) finish(reply []byte, e *ending) {
	p.reply, p.ending = reply, e
	if waiting := p.done.Swap(finished); waiting != nil {
		close(*waiting)
	}
}

// submit starts a request. It blocks while too many are in flight.
func (n *Node) submit(ctx context.Context, request site.Request) *Pending {
	return n.start(ctx, request.Name, call{request: &request})
}

func (n *Node) start(ctx context.Context, agent string, c call) *Pending {
	p, size := &Pending{ctx: ctx, queue: n.queue, agent: agent}, len(c.body)
	if r := c.request; r != nil {
		size, p.query = r.Size(), r.IsQuery()
	}
	c.pending, p.size = p, int32(min(size, math.MaxInt32))
	if err := n.queue.admit(&c); err != nil {
		p.fail(err)
	}
	return p
}

// withDeadline applies DefaultWait and MaxWait.
func withDeadline(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithDeadline(ctx, deadline(ctx, time.Now()))
}

func deadline(ctx context.Context, now time.Time) time.Time {
	end, set := ctx.Deadline()
	switch {
	case !set:
		return now.Add(DefaultWait)
	case end.Sub(now) > MaxWait:
		return now.Add(MaxWait)
	default:
		// A deadline that is only a time of day would move with the clock's steps.
		return now.Add(end.Sub(now))
	}
}
