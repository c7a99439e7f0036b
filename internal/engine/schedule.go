package engine

import (
	"container/heap"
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
	wake            time.Time
	// position is one more than the task's index in the heap, or 0.
	position int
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
	switch s := t.slot(); {
	case s.retired:
	case s.position == 0:
		s.wake = at
		e.timers = append(e.timers, timer{e.rank(at), s, t})
		s.position = len(e.timers)
		heap.Fix(&e.timers, s.position-1)
	case at.Before(s.wake):
		s.wake = at
		e.timers[s.position-1].rank = e.rank(at)
		heap.Fix(&e.timers, s.position-1)
	}
}

func (e *Engine) rank(at time.Time) time.Duration { return at.Sub(e.started.Steady) }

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
	if s.position != 0 {
		heap.Remove(&e.timers, s.position-1)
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
	for len(e.timers) > 0 && !e.timers[0].slot.wake.After(e.Now()) {
		t := e.timers[0].task
		heap.Pop(&e.timers)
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
	case len(e.timers) == 0:
		return e.lazyCommitAt()
	default:
		return Earliest(e.lazyCommitAt(), e.timers[0].slot.wake)
	}
}

// Backoff paces something that is repeated until it is answered. The zero value is due
// at once.
type Backoff struct {
	At   time.Time
	Wait time.Duration
}

// Due reports whether it is time for an attempt, and if so starts the wait for the next.
func (e *Engine) Due(t Task, b *Backoff) bool {
	if !e.Reached(t, b.At) {
		return false
	}
	e.BackOff(t, b, 0)
	return true
}

// BackOff starts the next, longer wait. The jitter keeps rivals from colliding again.
func (e *Engine) BackOff(t Task, b *Backoff, extra time.Duration) {
	b.Wait = min(max(2*b.Wait, e.Timing.Resend), e.Timing.ResendMax)
	b.At = e.After(b.Wait + e.Jitter(b.Wait/4) + extra)
	e.WakeAt(t, b.At)
}

// timerHeap orders tasks by the time at which they wake.
type timerHeap []timer

// timer has all that the heap compares, which would otherwise cost a cache miss.
type timer struct {
	rank time.Duration
	slot *Slot
	task Task
}

func (h timerHeap) Len() int           { return len(h) }
func (h timerHeap) Less(i, j int) bool { return h[i].rank < h[j].rank }

func (h timerHeap) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].slot.position, h[j].slot.position = i+1, j+1
}

// Push is not used: WakeAt appends, which spares boxing the element.
func (h *timerHeap) Push(any) {}

func (h *timerHeap) Pop() any {
	last := len(*h) - 1
	(*h)[last].slot.position = 0
	(*h)[last] = timer{}
	*h = (*h)[:last]
	return nil
}
