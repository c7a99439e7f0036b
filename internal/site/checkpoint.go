package site

import (
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/wire"
)

// The step after a checkpoint, and a recovery action, are timers that are always
// due, under names that no step can use. They thus move, survive and fire once like
// any other, but run alone and ahead of all else.
const (
	checkpointTimer = "\x00checkpoint"
	recoveryTimer   = "\x00recovery"
)

// urgent is the timer that must be the next step, or nil.
func (ts *timerSet) urgent() *timer {
	if t := ts.byName[recoveryTimer]; t != nil {
		return t
	}
	return ts.byName[checkpointTimer]
}

// await starts no step until all that the agent has done so far has committed.
func (a *agent) await() {
	a.awaited++
	a.n.s.engine.Once(a.Gate(), func() {
		a.awaited--
		a.n.s.engine.Touch(a)
	})
}

// recover has the kind's recovery action run first, if it has one. The attempt is
// counted before it begins, in case it is what kills the hosts.
func (a *agent) recover(failed string) {
	if code := a.n.s.code(a.Kind, 0); code.Recovery != nil {
		a.Recoveries++
	} else if code.Kind != nil {
		return
	}
	if a.Recoveries > limit.Attempts {
		a.giveUp(fault.New(fault.HandlerFailed, "agent %q lost %d hosts in a row during its recovery action", a.n.key, limit.Attempts))
		a.end()
		return
	}
	action := wire.Timer{At: engine.Always, From: failed, ID: a.freshID()}
	if t := a.timers.urgent(); t != nil {
		action.Body, action.Traceparent = t.Body, t.Traceparent
	}
	if t := a.timers.byName[recoveryTimer]; t != nil && t.ID != "" {
		// The last host may have run it.
		action.ID = t.ID
	}
	a.setTimer(recoveryTimer, action)
	a.SaveHeader()
	a.await()
}

// runnable reports whether this site has the agent's kind, or soon will.
func (a *agent) runnable() bool { return a.n.s.code(a.Kind, 0).Err == nil }

// giveUp marks as ended an agent that cannot recover, and keeps its briefcase. It counts
// as lost, so that no empty agent takes its place.
func (a *agent) giveUp(cause *fault.Error) {
	a.keep(a.testament(cause.Error() + ", so it was stopped"))
	a.abandonJourney(cause.Detail + ", so it was stopped")
	a.Ended, a.GaveUp = a.n.s.engine.Wall(), true
}

// message is what a timer's step handles, and by which code.
func (r *Run) message(t *timer) (agentrt.Kind, agentrt.Message) {
	switch {
	case t.name == recoveryTimer && r.recovery == nil:
		// The host lacked the code, and could not tell that it has no such action.
		return func(*agentrt.Step, agentrt.Message) error { return nil }, agentrt.Message{}
	case t.name == recoveryTimer:
		r.change(checkpointTimer, wire.Timer{})
		// Its failure would stop the agent, which a mere backlog must not.
		r.env.OutboxFull, r.env.TimersFull = nil, false
		cause := fault.New(fault.Unavailable, "peer %s stopped answering, or restarted, while it hosted agent %q", t.From, r.env.Agent)
		return r.recovery, agentrt.Message{Type: agentrt.Recovery, From: t.From, Body: t.Body, Err: cause}
	default:
		return r.kind, t.message(r.Agent)
	}
}

func (t *timer) message(agent string) agentrt.Message {
	switch {
	case t.name == checkpointTimer:
		return agentrt.Message{Type: agentrt.Checkpoint, From: agent, Body: t.Body}
	case t.From != "":
		return agentrt.Message{From: t.From, Body: t.Body}
	default:
		return agentrt.Message{Type: agentrt.Timer, From: t.name, Body: t.Body}
	}
}
