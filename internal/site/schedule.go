package site

import (
	"container/heap"
	"slices"
	"time"
)

// task is state that has work of its own. advance must be harmless to call at
// any time, and must ask again, with wakeAt, for each later time that it needs.
type task interface {
	advance()
	place() *slot
}

// slot is a task's place in the schedule.
type slot struct {
	queued, retired bool
	wake            time.Time
	// position is one more than the task's index in the heap, or 0.
	position int
}

func (t *slot) place() *slot { return t }

type schedule struct {
	// advanced is the spare of touched.
	touched, advanced []task
	timers            timers
}

// touch has t advanced before the next effects.
func (s *Site) touch(t task) {
	if p := t.place(); !p.queued && !p.retired {
		p.queued = true
		s.touched = append(s.touched, t)
	}
}

// wakeAt has t advanced at a time on the steady clock, if not before.
func (s *Site) wakeAt(t task, at time.Time) {
	switch p := t.place(); {
	case p.retired:
	case p.position == 0:
		p.wake = at
		s.timers = append(s.timers, alarmed{s.rank(at), p, t})
		p.position = len(s.timers)
		heap.Fix(&s.timers, p.position-1)
	case at.Before(p.wake):
		p.wake, s.timers[p.position-1].rank = at, s.rank(at)
		heap.Fix(&s.timers, p.position-1)
	}
}

func (s *Site) rank(at time.Time) time.Duration { return at.Sub(s.started.Steady) }

// reached reports whether a time has come, and otherwise wakes t when it does.
func (s *Site) reached(t task, at time.Time) bool {
	if s.now.Before(at) {
		s.wakeAt(t, at)
		return false
	}
	return true
}

// retire takes t out of the schedule.
func (s *Site) retire(t task) {
	p := t.place()
	p.retired = true
	if p.position != 0 {
		heap.Remove(&s.timers, p.position-1)
	}
}

func (s *Site) fireTimers() {
	for len(s.timers) > 0 && !s.timers[0].slot.wake.After(s.now) {
		t := s.timers[0].task
		heap.Pop(&s.timers)
		s.touch(t)
	}
}

// roundsMax bounds how often tasks may wake each other within one call of Effects.
// No protocol needs a hundredth of it, so a bug costs a core, not all the memory.
const roundsMax = 10000

// advanceAll advances the tasks, and passes on their outputs, until none is left.
func (s *Site) advanceAll() {
	for round := 0; s.failure == nil && !s.commitFull() && (len(s.touched) > 0 || len(s.outputs) > 0); round++ {
		if round == roundsMax {
			s.stats.Spins++
			return
		}
		if len(s.touched) == 0 {
			s.passGates()
			continue
		}
		tasks := s.touched
		s.touched = s.advanced
		for i, t := range tasks {
			if s.commitFull() {
				s.touched = slices.Concat(tasks[i:], s.touched)
				break
			}
			p := t.place()
			if p.queued = false; !p.retired {
				t.advance()
			}
		}
		s.advanced = reuse(tasks)
	}
}

func (s *Site) nextWake() time.Time {
	if len(s.touched)+len(s.outputs)+len(s.overflow.inputs) > 0 && !s.commitFull() {
		return s.now
	}
	if len(s.timers) == 0 {
		return s.lazyCommitAt()
	}
	return earliest(s.lazyCommitAt(), s.timers[0].slot.wake)
}

// earliest ignores a time that is zero.
func earliest(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

func latest(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}

// retry paces something that is repeated until it is answered. The zero value
// is due at once.
type retry struct {
	at   time.Time
	wait time.Duration
}

// due reports whether it is time for an attempt, and if so starts the wait for
// the next.
func (s *Site) due(t task, r *retry) bool {
	if !s.reached(t, r.at) {
		return false
	}
	s.backOff(t, r, 0)
	return true
}

// backOff starts the next, longer wait. The jitter keeps rivals from colliding
// again.
func (s *Site) backOff(t task, r *retry, extra time.Duration) {
	r.wait = min(max(2*r.wait, s.timing.Resend), s.timing.ResendMax)
	r.at = s.now.Add(r.wait + s.jitter(r.wait/4) + extra)
	s.wakeAt(t, r.at)
}

func (s *Site) jitter(most time.Duration) time.Duration {
	return time.Duration(s.random.Int64N(int64(most) + 1))
}

// timers is a heap of tasks, by the time at which they wake.
type timers []alarmed

// alarmed has all that the heap compares, which would otherwise cost a cache miss.
type alarmed struct {
	rank time.Duration
	slot *slot
	task task
}

func (h timers) Len() int           { return len(h) }
func (h timers) Less(i, j int) bool { return h[i].rank < h[j].rank }

func (h timers) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].slot.position, h[j].slot.position = i+1, j+1
}

// Push is not used: wakeAt appends, which spares boxing the element.
func (h *timers) Push(any) {}

func (h *timers) Pop() any {
	last := len(*h) - 1
	(*h)[last].slot.position = 0
	(*h)[last], *h = alarmed{}, (*h)[:last]
	return nil
}
