package node

import (
	"bytes"
	"context"
	"sync/atomic"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/internal/delivery"
	"github.com/fpnode/fpnode/internal/site"
)

// Pending is a message in flight. It has no goroutine or timer of its own.
type Pending struct {
	node *Node
	ctx  context.Context
	id   uint64
	// room is its agent's share of the calls in flight, of which it takes size.
	room *room
	size int
	// query is set if it changes nothing.
	query bool

	// done is nil until someone waits or the result is in.
	done  atomic.Pointer[chan struct{}]
	reply []byte
	host  addmemory.Site
	hops  int
	// rest is nil for a plain receipt, which keeps the common Pending small.
	rest *site.Result
	err  error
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
	roster := p.node.roster.Load()
	receipt := Receipt{Reply: bytes.Clone(p.reply), Host: roster.name(p.host), Hops: p.hops}
	if p.rest != nil {
		for _, hop := range p.rest.Path {
			receipt.Path = append(receipt.Path, roster.name(hop))
		}
	}
	return receipt, nil
}

func (p *Pending) await() error {
	if p.done.Load() != finished {
		select {
		case <-p.Done():
		case <-p.ctx.Done():
			// Only the site knows whether the request may still take effect.
			p.node.queue.post(event{input: site.Cancel{Call: p.id, Name: p.room.agent}})
			<-p.Done()
		}
	}
	return p.err
}

func (p *Pending) outcome() (*site.Result, error) {
	if err := p.await(); p.rest != nil {
		return p.rest, err
	}
	return &site.Result{Reply: p.reply, Host: p.host, Hops: p.hops}, p.err
}

func (p *Pending) finish(result *site.Result) {
	p.reply, p.host, p.hops = result.Reply, result.Host, result.Hops
	if result.Fault != nil {
		p.err = explain(p.ctx, result.Fault)
	} else if result.Agent != nil || result.Page != nil || result.Path != nil {
		p.rest = new(*result)
	}
	if waiting := p.done.Swap(finished); waiting != nil {
		close(*waiting)
	}
}

// submit starts a request. It blocks while too many are in flight.
func (n *Node) submit(ctx context.Context, request site.Request) *Pending {
	p := &Pending{node: n, ctx: ctx, size: len(request.Body) + len(request.Key), query: request.Op.Lane() == delivery.Queries}
	if err := n.queue.admit(p, &request); err != nil {
		p.finish(&site.Result{Fault: err})
	}
	return p
}

func deadline(ctx context.Context, now time.Time) time.Time {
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
