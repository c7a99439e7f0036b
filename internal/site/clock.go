package site

import "time"

// Clock is one reading of a peer's two clocks.
type Clock struct {
	// Steady never steps, and means nothing outside this start of this peer. Every wait
	// is measured on it.
	Steady time.Time
	// Wall is the time of day, which may step either way. Every time that is stored or
	// sent is one of these.
	Wall time.Time
}

// clockStep is how far the two clocks may drift apart before that counts as a step.
const clockStep = 100 * time.Millisecond

// setClock is mostly given the time that it has, since a turn's inputs share theirs.
func (s *Site) setClock(now Clock) {
	if now.Steady.Equal(s.now) && now.Wall.Equal(s.wall) {
		return
	}
	s.now, s.wall, s.uptime = now.Steady, now.Wall, now.Steady.Sub(s.started.Steady)
	if step := s.wall.Sub(s.wallAt(s.now)); step.Abs() > clockStep {
		s.anchor = now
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

// wallAt gives the same answer until the next step, so it is fit to be stored.
func (s *Site) wallAt(steady time.Time) time.Time {
	return s.anchor.Wall.Add(steady.Sub(s.anchor.Steady))
}

func (s *Site) steadyAt(wall time.Time) time.Time { return s.now.Add(wall.Sub(s.wall)) }

// reachedWall is reached for a time of day.
func (s *Site) reachedWall(t task, wall time.Time) bool { return s.reached(t, s.steadyAt(wall)) }

// notAfterNow pulls back the time of an event that a clock's step has put in the future.
func (s *Site) notAfterNow(wall time.Time) time.Time {
	if wall.After(s.wall) {
		return s.wall
	}
	return wall
}

// rebase moves back each wait of the agent that seems to have begun in the future, as
// it does after the clock was set back. None then lasts longer than it was meant to.
func (a *agent) rebase() {
	s := a.n.s
	a.setBack = false
	a.Ended, a.Unreported = s.notAfterNow(a.Ended), s.notAfterNow(a.Unreported)
	// The clock has gone back by at least this. One shift for all keeps their order.
	var shift time.Duration
	var ahead []*timer
	for _, t := range a.timers.list {
		if lead := t.Set.Sub(s.wall); lead > clockStep && t.At.After(s.wall) {
			shift, ahead = max(shift, lead), append(ahead, t)
		}
	}
	for _, t := range ahead {
		moved := t.Timer
		moved.At, moved.Set = t.At.Add(-shift), t.Set.Add(-shift)
		a.replaceTimer(t.name, moved)
	}
}
