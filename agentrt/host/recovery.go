package host

import (
	"cmp"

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
	return cmp.Or(ts.byName[recoveryTimer], ts.byName[checkpointTimer])
}

// recover has the kind's recovery action run first, if it has one. The attempt is
// counted before it begins, in case it is what kills the hosts.
func (a *Agent) recover(failed string) {
	if found := a.findCode(); found.Recovery != nil {
		a.header.Recoveries++
	} else if found.Kind != nil {
		return
	}
	if a.header.Recoveries > limit.Attempts {
		a.giveUp(fault.New(fault.HandlerFailed, "agent %q lost %d hosts in a row during its recovery action", a.name, limit.Attempts))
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
	a.durability.SaveHeader()
	a.await()
}

// recoveryAction is the code that the recovery timer runs, and what that is given.
func (r *Run) recoveryAction(t *timer) (agentrt.Kind, agentrt.Message) {
	if r.code.Recovery == nil {
		// The host lacked the code, and could not tell that it has no such action.
		return func(*agentrt.Step, agentrt.Message) error { return nil }, agentrt.Message{}
	}
	r.changeTimer(checkpointTimer, wire.Timer{})
	// Its failure would stop the agent, which a mere backlog must not.
	r.env.OutboxFull, r.env.TimersFull = nil, false
	cause := fault.New(fault.Unavailable, "peer %s stopped answering, or restarted, while it hosted agent %q", t.From, r.Agent)
	return r.code.Recovery, agentrt.Message{Type: agentrt.Recovery, From: t.From, Body: t.Body, Err: cause}
}

// giveUp marks as ended an agent that cannot recover, and keeps its briefcase. It counts
// as lost, so that no empty agent takes its place.
func (a *Agent) giveUp(cause *fault.Error) {
	a.keepLetter(a.briefcaseLetter(cause.Error() + ", so it was stopped"))
	a.abandonJourney(cause.Detail + ", so it was stopped")
	a.header.Ended, a.header.GaveUp = a.engine.Wall(), true
}
