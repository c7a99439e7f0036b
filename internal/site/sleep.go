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

// alarm is the time of day at which the name must be in memory again, or zero.
func (n *name) alarm() time.Time {
	if n.busy() {
		return engine.Always
	}
	at := n.entry.NextReview()
	for _, a := range n.agents {
		if at = engine.Earliest(at, a.alarm()); a.replica != nil && a.unsent() {
			// The stored replica may still have a timer that the agent has fired.
			at = engine.Earliest(at, n.Alarm)
		}
	}
	// Waking early costs less than moving the alarm with every step.
	if !at.IsZero() && n.Alarm.After(n.s.engine.Wall()) && n.Alarm.Before(at) {
		return n.Alarm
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

// unlessCrowded cuts short the wait of something unused that keeps a name in memory.
func (s *Site) unlessCrowded(wait time.Duration) time.Duration {
	if len(s.names) > limit.Resident {
		return wait / 16
	}
	return wait
}

// sleep takes a name that has been idle out of memory.
func (n *name) sleep() {
	s := n.s
	idle := s.unlessCrowded(s.engine.Timing.Idle)
	for _, a := range n.agents {
		// Loading its keys again would hold up the whole site.
		idle += s.engine.Timing.Idle * time.Duration(len(a.keys.All())/limit.KeysPerIdle)
	}
	if !s.engine.Reached(n, n.Used().Add(idle)) {
		return
	}
	alarm := n.alarm()
	if !alarm.Equal(n.Alarm) {
		n.MarkDirty()
	}
	// A witness's group may have gone on without it. Only its review would tell, and
	// a busy name that sleeps has no alarm for that.
	if r := n.replica; r != nil && r.busy() && !r.Leaderless() && !n.entry.NextReview().IsZero() {
		s.engine.WakeAt(n, engine.Latest(s.engine.SteadyAt(n.entry.NextReview()), s.engine.Now().Add(idle)))
		return
	}
	if !n.idle() || !s.engine.IsOpen(*n.Written()) || !alarm.IsZero() && alarm != engine.Always && alarm.Before(s.engine.Wall().Add(idle)) {
		s.engine.WakeAt(n, s.engine.Now().Add(idle))
		return
	}
	for _, a := range n.agents {
		a.retire()
	}
	if n.replica != nil {
		s.engine.Retire(n.replica)
	}
	s.engine.Retire(n)
	delete(s.names, n.key)
	if !alarm.IsZero() && alarm != engine.Always {
		s.alarms.expect(alarm, n.key)
	}
}

// alarms loads each sleeping name when its alarm rings. Nothing of those names
// is in memory, only a place in the store's index of them.
type alarms struct {
	engine.Slot
	s *Site
	// next is the key from which to go on, and at the time of day to do so, if ever.
	next []byte
	at   time.Time
	// rewound is set until every busy name has been loaded.
	rewound bool
}

// rewind rings again for the names that are busy.
func (c *alarms) rewind() {
	c.next, c.at, c.rewound = nil, c.s.engine.Wall(), true
	c.s.engine.Touch(c)
}

func (c *alarms) expect(at time.Time, name string) {
	if key := wire.AlarmKey(at, name); bytes.Compare(key, c.next) < 0 {
		c.next = key
	}
	c.at = engine.Earliest(c.at, at)
	c.s.engine.Touch(c)
}

func (c *alarms) Advance() {
	s := c.s
	if s.past.holding || c.at.IsZero() || !s.engine.ReachedWall(c, c.at) {
		return
	}
	var due []string
	c.at, c.rewound = time.Time{}, false
	s.engine.Scan([]byte(wire.AlarmPrefix), c.next, func(key, _ []byte) (bool, error) {
		at, name, err := wire.ParseAlarmKey(key)
		if at.After(s.engine.Wall()) || len(due) == pageNames {
			c.at, c.rewound = engine.Latest(at, s.engine.Wall().Add(passPause)), at.Equal(engine.Always)
			return false, err
		}
		due, c.next = append(due, name), slices.Concat(key, []byte{0})
		return true, err
	})
	for _, key := range due {
		s.name(key).touchAll()
	}
	if !c.at.IsZero() {
		s.engine.WakeAt(c, s.engine.SteadyAt(c.at))
	}
}
