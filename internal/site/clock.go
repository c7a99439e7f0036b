package site

import (
	"time"

	"github.com/fpnode/fpnode/internal/engine"
)

func (s *Site) setClock(now engine.Clock) {
	if step := s.engine.SetClock(now); step != 0 {
		s.reschedule(step < 0)
	}
}

// reschedule has all that waits for a time of day work out its wait again.
func (s *Site) reschedule(setBack bool) {
	s.alarms.rewind()
	for _, n := range s.residents(func(*name) bool { return true }) {
		for _, a := range n.agents {
			a.setBack = a.setBack || setBack
		}
		n.touchAll()
	}
	if setBack {
		s.patrol.wakeHosts()
	}
}

// rebase moves back each wait of the agent that seems to have begun in the future, as
// it does after the clock was set back. None then lasts longer than it was meant to.
func (a *agent) rebase() {
	s := a.n.s
	a.setBack = false
	a.Ended, a.Unreported = s.engine.NotAfterNow(a.Ended), s.engine.NotAfterNow(a.Unreported)
	// The clock has gone back by at least this. One shift for all keeps their order.
	var shift time.Duration
	var ahead []*timer
	for _, t := range a.timers.list {
		if lead := t.Set.Sub(s.engine.Wall()); lead > engine.ClockDrift && t.At.After(s.engine.Wall()) {
			shift, ahead = max(shift, lead), append(ahead, t)
		}
	}
	for _, t := range ahead {
		moved := t.Timer
		moved.At, moved.Set = t.At.Add(-shift), t.Set.Add(-shift)
		a.replaceTimer(t.name, moved)
	}
}
