package engine

import (
	"slices"
	"time"
)

// Task is state that has work of its own. It embeds a Slot.
type Task interface {
	// Advance must be harmless to call at any time. It must ask again, with WakeAt, for
	// each later time that it needs.
	Advance()
	slot() *Slot
}

// Slot is a task's place in the schedule.
type Slot struct {
	queued, retired bool
	// timer is the ID of the task's entry among the timers, or 0, and wake that entry's uptime.
	timer int32
	wake  time.Duration
}

func (s *Slot) slot() *Slot { return s }

// Retired reports whether the task has been taken out of the schedule.
func (s *Slot) Retired() bool { return s.retired }

type schedule struct {
	touched, spareTouched []Task
	timers                timerHeap
}

// Touch has a task advanced in this turn.
func (e *Engine) Touch(t Task) {
	if s := t.slot(); !s.queued && !s.retired {
		s.queued = true
		e.touched = append(e.touched, t)
	}
}

// WakeAt has a task advanced at a time on the steady clock, if not before.
func (e *Engine) WakeAt(t Task, at time.Time) {
	switch s, wake := t.slot(), at.Sub(e.started.Steady); {
	case s.retired:
	case s.timer == 0:
		s.timer, s.wake = e.timers.add(t, wake), wake
	case wake < s.wake:
		s.wake = wake
		e.timers.move(s.timer, wake)
	}
}

// Reached reports whether a time has come, and otherwise wakes the task when it does.
func (e *Engine) Reached(t Task, at time.Time) bool {
	if e.Now().Before(at) {
		e.WakeAt(t, at)
		return false
	}
	return true
}

// ReachedWall is Reached for a time of day.
func (e *Engine) ReachedWall(t Task, wall time.Time) bool { return e.Reached(t, e.SteadyAt(wall)) }

// Retire takes a task out of the schedule.
func (e *Engine) Retire(t Task) {
	s := t.slot()
	s.retired = true
	if s.timer != 0 {
		e.timers.remove(s.timer)
		s.timer = 0
	}
}

// Resume undoes Retire, and touches the task.
func (e *Engine) Resume(t Task) {
	t.slot().retired = false
	e.Touch(t)
}

// roundsMax bounds how often tasks may wake each other within one turn. No protocol
// needs a hundredth of it, so a bug costs a core, not all the memory.
const roundsMax = 10000

// Advance runs the tasks that are due, and passes on their outputs, until none is left
// or the next commit is full.
func (e *Engine) Advance() {
	for e.timers.Len() > 0 && e.timers.first().wake <= e.Uptime() {
		t := e.timers.remove(e.timers.first().id)
		t.slot().timer = 0
		e.Touch(t)
	}
	for round := 0; e.failure == nil && e.hasWork(); round++ {
		switch {
		case round == roundsMax:
			e.Counters.Spins++
			return
		case len(e.touched) == 0:
			e.passGates()
		default:
			e.advanceTouched()
		}
	}
}

func (e *Engine) hasWork() bool { return len(e.touched)+len(e.queue) > 0 && !e.CommitFull() }

func (e *Engine) advanceTouched() {
	tasks := e.touched
	e.touched = e.spareTouched
	for i, t := range tasks {
		if e.CommitFull() {
			e.touched = slices.Concat(tasks[i:], e.touched)
			break
		}
		s := t.slot()
		s.queued = false
		if !s.retired {
			t.Advance()
		}
	}
	e.spareTouched = Reuse(tasks)
}

// NextWake is when, on the steady clock, the next turn is due if nothing happens, or zero.
func (e *Engine) NextWake() time.Time {
	switch {
	case e.hasWork():
		return e.Now()
	case e.timers.Len() == 0:
		return e.lazyCommitAt()
	default:
		return Earliest(e.lazyCommitAt(), e.started.Steady.Add(e.timers.first().wake))
	}
}

// Backoff paces something that is repeated until it is answered. The zero value is due
// at once.
type Backoff struct {
	At   time.Time
	Wait time.Duration
	// crowding is what At allows for.
	crowding time.Duration
}

// Due reports whether it is time for an attempt, and if so starts the wait for the next.
func (e *Engine) Due(t Task, b *Backoff) bool {
	if !e.Reached(t, b.At) || e.putOff(t, b) {
		return false
	}
	e.BackOff(t, b, 0)
	return true
}

// putOff lengthens a wait that is over, if the site has become more crowded since it began.
func (e *Engine) putOff(t Task, b *Backoff) bool {
	more := e.Crowding() - b.crowding
	if b.At.IsZero() || more <= 0 {
		return false
	}
	b.At, b.crowding = b.At.Add(more), b.crowding+more
	return !e.Reached(t, b.At)
}

// BackOff starts the next, longer wait. The jitter keeps rivals from colliding again.
func (e *Engine) BackOff(t Task, b *Backoff, extra time.Duration) {
	b.Wait = min(max(2*b.Wait, e.Timing.Resend), e.Timing.ResendMax)
	b.crowding = e.Crowding()
	b.At = e.After(b.Wait + e.Jitter(b.Wait/4) + b.crowding + extra)
	e.WakeAt(t, b.At)
}
