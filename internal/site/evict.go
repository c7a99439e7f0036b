package site

import (
	"bytes"
	"slices"
	"time"

	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/wire"
)

// passPause separates the pages of a pass that loads names, so that they can
// leave memory as fast as they come, and other work gets its turn.
const passPause = 10 * time.Millisecond

// nextAlarm is the time of day at which the name must be in memory again, or zero. That of
// a busy name is engine.Always, which rings at each start, and whenever a peer returns.
func (n *name) nextAlarm() time.Time {
	if n.busy() {
		return engine.Always
	}
	at := engine.Earliest(n.entry.NextReview(), n.agents.Alarm())
	if n.seat.Unsent() {
		// The stored replica may still have a timer that the agent has fired.
		at = engine.Earliest(at, n.alarm)
	}
	// Waking early costs less than moving the alarm with every step.
	if !at.IsZero() && n.alarm.After(n.site.engine.Wall()) && n.alarm.Before(at) {
		return n.alarm
	}
	return at
}

func moveAlarm(writes []engine.Write, name string, from, to time.Time) []engine.Write {
	if !from.IsZero() {
		writes = append(writes, engine.Write{Key: wire.AlarmKey(from, name)})
	}
	if !to.IsZero() {
		writes = append(writes, engine.Write{Key: wire.AlarmKey(to, name), Value: []byte{}})
	}
	return writes
}

// Resident counts the names in memory.
func (s *Site) Resident() int { return len(s.names) }

// unlessCrowded cuts short the wait of something unused that keeps a name in memory.
func (s *Site) unlessCrowded(wait time.Duration) time.Duration {
	if len(s.names) > limit.Resident {
		return wait / 16
	}
	return wait
}

func (n *name) evictIfIdle() {
	s, e := n.site, n.site.engine
	idle := s.unlessCrowded(e.Timing.Idle) + n.agents.ExtraIdle()
	if !e.Reached(&n.unit, n.unit.Used().Add(idle)) {
		return
	}
	alarm := n.nextAlarm()
	if !alarm.Equal(n.alarm) {
		n.unit.MarkDirty()
	}
	timed := !alarm.IsZero() && alarm != engine.Always
	switch review := n.entry.NextReview(); {
	case n.seat.MayBeLeftBehind() && !review.IsZero():
		// Only its review would tell, and a busy name that is evicted has no alarm for that.
		e.WakeAt(&n.unit, engine.Latest(e.SteadyAt(review), e.After(idle)))
	case n.active(), !e.IsOpen(*n.unit.Written()), timed && alarm.Before(e.Wall().Add(idle)):
		e.WakeAt(&n.unit, e.After(idle))
	default:
		n.agents.Evict()
		n.seat.Evict()
		e.Retire(&n.unit)
		delete(s.names, n.unit.Name)
		if timed {
			s.alarms.expect(alarm, n.unit.Name)
		}
	}
}

// alarms loads each evicted name when its alarm rings. Nothing of those names
// is in memory, only a place in the store's index of them.
type alarms struct {
	engine.Slot
	site *Site
	// next is the key from which to go on, and at the time of day to do so, if ever.
	next []byte
	at   time.Time
	// rewound is set until every busy name has been loaded.
	rewound bool
}

// rewind rings again for the names that are busy.
func (a *alarms) rewind() {
	a.next, a.at, a.rewound = nil, a.site.engine.Wall(), true
	a.site.engine.Touch(a)
}

func (a *alarms) expect(at time.Time, name string) {
	if key := wire.AlarmKey(at, name); bytes.Compare(key, a.next) < 0 {
		a.next = key
	}
	a.at = engine.Earliest(a.at, at)
	a.site.engine.Touch(a)
}

// Advance implements engine.Task.
func (a *alarms) Advance() {
	s, e := a.site, a.site.engine
	if s.monitor.Holding() || a.at.IsZero() || !e.ReachedWall(a, a.at) {
		return
	}
	var due []string
	a.at, a.rewound = time.Time{}, false
	e.Scan([]byte(wire.AlarmPrefix), a.next, func(key, _ []byte) (bool, error) {
		at, name, err := wire.ParseAlarmKey(key)
		if err != nil {
			return false, err
		}
		if at.After(e.Wall()) || len(due) == limit.PageNames {
			a.at, a.rewound = engine.Latest(at, e.Wall().Add(passPause)), at.Equal(engine.Always)
			return false, nil
		}
		due, a.next = append(due, name), slices.Concat(key, []byte{0})
		return true, nil
	})
	for _, key := range due {
		s.name(key).wake()
	}
	if !a.at.IsZero() {
		e.WakeAt(a, e.SteadyAt(a.at))
	}
}
