package node

import (
	"bytes"
	"context"
	"sync/atomic"
	"time"

	"github.com/fpnode/fpnode/internal/site"
)

// Pending is a message in flight. It has no goroutine or timer of its own.
type Pending struct {
	node    *Node
	ctx     context.Context
	request site.Request
	// id, agent and size are the node's own record of the request, which belongs
	// to the site once it is queued.
	id    uint64
	agent string
	size  int

	// done is nil until someone waits or the result is in.
	done   atomic.Pointer[chan struct{}]
	result site.Result
	err    error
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
	result, err := p.outcome()
	if err != nil {
		return Receipt{}, err
	}
	roster := p.node.roster.Load()
	receipt := Receipt{Reply: bytes.Clone(result.Reply), Host: roster.name(result.Host), Hops: result.Hops}
	for _, hop := range result.Path {
		receipt.Path = append(receipt.Path, roster.name(hop))
	}
	return receipt, nil
}

func (p *Pending) outcome() (*site.Result, error) {
	if p.done.Load() != finished {
		select {
		case <-p.Done():
		case <-p.ctx.Done():
			// Only the site knows whether the request may still take effect.
			p.node.queue.post(event{input: site.Cancel{Call: p.id, Name: p.agent}})
			<-p.Done()
		}
	}
	return &p.result, p.err
}

func (p *Pending) finish(result site.Result) {
	// A caller may keep the Pending for long; the message need not live with it.
	p.result, p.request.Body = result, nil
	if result.Fault != nil {
		p.err = explain(p.ctx, result.Fault)
	}
	if waiting := p.done.Swap(finished); waiting != nil {
		close(*waiting)
	}
}

// submit starts a request. It blocks while too many are in flight.
func (n *Node) submit(ctx context.Context, request site.Request) *Pending {
	p := &Pending{node: n, ctx: ctx, request: request, agent: request.Name, size: len(request.Body) + len(request.Key)}
	p.request.Deadline = deadline(ctx)
	if err := n.queue.admit(p); err != nil {
		p.finish(site.Result{Fault: err})
	}
	return p
}

func deadline(ctx context.Context) time.Time {
	now := time.Now()
	end, set := ctx.Deadline()
	switch {
	case !set:
		return now.Add(DefaultWait)
	case end.Sub(now) > MaxWait:
		return now.Add(MaxWait)
	default:
		return end
	}
}
