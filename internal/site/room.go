package site

import (
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
)

// backPressure pauses an agent while one of its queues is full and draining. If that
// has stopped, the agent goes on, and full says to whom it cannot send.
func (a *agent) backPressure() (full func(agent string) bool, paused bool) {
	s := a.n.s
	names, drained := a.outboxes.Full()
	// Answers wait at their hosts, but refusals of its sends would pile up here.
	allFull := a.outboxes.AllFull() || a.noticeBytes > 2*limit.OutboxBytes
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
