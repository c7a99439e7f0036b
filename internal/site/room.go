package site

import (
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
)

// exceeds reports whether a load has reached either of two limits.
func (l load) exceeds(count, bytes int) bool { return l.count >= count || l.bytes >= bytes }

func (x *sender) backlog() load { return load{len(x.Queue()), x.Size()} }

// overShare reports whether the sender has more than any receiver can count on.
func (x *sender) overShare() bool {
	return x.backlog().exceeds(x.s.engine.Bounds.ShareMessages, limit.ShareBytes)
}

// full reports whether an agent's outbox to one receiver takes no more.
func (x *sender) full() bool {
	count, bytes := x.s.engine.Bounds.OutboxMessages, limit.OutboxBytes
	return x.load.exceeds(count, bytes) && x.overShare()
}

// noteBacklog follows a message into an agent's outbox.
func (x *sender) noteBacklog() {
	a := x.agent
	if a == nil || a.backlogged[x.target] != nil || !x.overShare() {
		return
	}
	if a.backlogged == nil {
		a.backlogged = map[string]*sender{}
	}
	a.backlogged[x.target], x.drained = x, x.s.engine.Now()
}

// backPressure pauses an agent while one of its queues is full and draining. If that
// has stopped, the agent goes on, and full says to whom it cannot send.
func (a *agent) backPressure() (full func(agent string) bool, paused bool) {
	s := a.n.s
	var drained time.Time
	var names map[string]bool
	for name, x := range a.backlogged {
		switch {
		case !x.overShare():
			delete(a.backlogged, name)
		case !x.full():
			x.drained = s.engine.Now()
		case names == nil:
			names = map[string]bool{}
			fallthrough
		default:
			names[name], drained = true, engine.Latest(drained, x.drained)
		}
	}
	// Answers wait at their hosts, but refusals of its sends would pile up here.
	allFull := a.outbox.exceeds(2*s.engine.Bounds.OutboxMessages, 2*limit.OutboxBytes) || a.noticeBytes > 2*limit.OutboxBytes
	if allFull || a.inbox.RepliesFull() {
		drained = engine.Latest(drained, a.drained)
	} else {
		a.drained = s.engine.Now()
	}
	if !drained.IsZero() && !s.engine.Reached(a, drained.Add(s.engine.Timing.Stall)) {
		return nil, true
	}
	if a.inbox.RepliesFull() {
		a.inbox.ShedReplies()
	}
	if !allFull && names == nil {
		return nil, false
	}
	return func(agent string) bool { return allFull || names[agent] }, false
}

// spill makes a dead letter of a message to a full receiver, so that the step's messages
// to others can go.
func (a *agent) spill(intent agentrt.Intent) {
	cause := fault.New(fault.Overloaded, "the outbox of agent %q to agent %q was full and not draining", a.n.key, intent.Agent)
	a.keep(wire.Letter{
		Agent: intent.Agent, Reason: cause.Error(), Body: intent.Body, Traceparent: intent.Traceparent,
		Provenance: router.Provenance{From: a.n.key}, Sent: a.n.s.engine.Wall(),
	})
}
