package host

import (
	"time"

	"github.com/fpnode/fpnode/agentrt/code"
	"github.com/fpnode/fpnode/internal/engine"
)

// Advance implements engine.Task.
func (a *Agent) Advance() {
	if !a.continueLoad() {
		return
	}
	deposed := a.group != nil && !a.group.Leads()
	if a.setBack && a.run == nil && !a.leaving() {
		a.rebase()
	}
	switch {
	case deposed:
		// The replica is about to dismiss it.
	case a.Ended():
		a.tellPlaces()
		a.advanceEnded()
	case a.leaving():
		a.mover.AwaitArrival()
	case !a.entry.Hosts(a.header.Birth):
		a.stopOutranked()
	default:
		a.tellPlaces()
		a.work()
	}
	a.countQueues()
}

// work does the next thing that a running agent has to do.
func (a *Agent) work() {
	a.expireWatcher()
	// A protected agent's memory changes only with its group's stay.
	if a.group == nil && a.entry.Repair() {
		a.mover.Arrived()
	}
	a.reportMoves()
	// A busy agent is between runs only past this point.
	if a.run != nil || a.copying || a.group != nil && a.group.Mend() {
		return
	}
	if a.change.staging == nil {
		a.expire()
	}
	a.carryOutOrders()
	if a.here() {
		a.unpark()
		a.startRun()
	}
	if a.rerun && a.run == nil {
		a.touch()
	}
	a.rerun = false
}

func (a *Agent) reportMoves() {
	if a.mover.Report() {
		a.durability.NoteHeader()
	}
}

func (a *Agent) findCode() code.Code { return a.host.parts.Code.Find(a.header.Kind, 0) }

// runnable reports whether this site has the agent's kind, or soon will.
func (a *Agent) runnable() bool { return a.findCode().Err == nil }

// rebase moves back each wait of the agent that seems to have begun in the future, as
// it does after the clock was set back. None then lasts longer than it was meant to.
func (a *Agent) rebase() {
	now := a.engine.Wall()
	a.setBack = false
	a.header.Ended = a.engine.NotAfterNow(a.header.Ended)
	a.mover.ClockSetBack()
	// The clock has gone back by at least this. One shift for all keeps their order.
	var shift time.Duration
	var ahead []*timer
	for _, t := range a.timers.list {
		if lead := t.Set.Sub(now); lead > engine.ClockDrift && t.At.After(now) {
			shift, ahead = max(shift, lead), append(ahead, t)
		}
	}
	for _, t := range ahead {
		moved := t.Timer
		moved.At, moved.Set = t.At.Add(-shift), t.Set.Add(-shift)
		a.replaceTimer(t.name, moved)
	}
}
