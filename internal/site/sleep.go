package site

import (
	"bytes"
	"fmt"
	"slices"
	"time"

	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/wire"
)

// always is the alarm of a name that is busy. It rings at each start, and
// whenever a peer returns.
var always = time.Unix(0, 1)

// passPause separates the pages of a pass that loads names, so that they can
// leave memory as fast as they come, and other work gets its turn.
const passPause = 10 * time.Millisecond

// alarm is the time of day at which the name must be in memory again, or zero.
func (n *name) alarm() time.Time {
	if n.busy() {
		return always
	}
	at := n.Review
	for _, a := range n.agents {
		if at = earliest(at, a.alarm()); a.replica != nil && a.unsent() {
			// The stored replica may still have a timer that the agent has fired.
			at = earliest(at, n.Alarm)
		}
	}
	// Waking early costs less than moving the alarm with every step.
	if !at.IsZero() && n.Alarm.After(n.s.wall) && n.Alarm.Before(at) {
		return n.Alarm
	}
	return at
}

func moveAlarm(writes []Write, name string, from, to time.Time) []Write {
	if !from.IsZero() {
		writes = append(writes, Write{Key: wire.AlarmKey(from, name)})
	}
	if !to.IsZero() {
		writes = append(writes, Write{wire.AlarmKey(to, name), []byte{}})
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
	idle := s.unlessCrowded(s.timing.Idle)
	for _, a := range n.agents {
		// Loading its keys again would hold up the whole site.
		idle += s.timing.Idle * time.Duration(len(a.keys.All())/limit.KeysPerIdle)
	}
	if !s.reached(n, n.used.Add(idle)) {
		return
	}
	alarm := n.alarm()
	if !alarm.Equal(n.Alarm) {
		n.soil()
	}
	// A witness's group may have gone on without it. Only its review would tell, and
	// a busy name that sleeps has no alarm for that.
	if r := n.replica; r != nil && r.busy() && !r.Leaderless() && !n.Review.IsZero() {
		s.wakeAt(n, latest(s.steadyAt(n.Review), s.now.Add(idle)))
		return
	}
	if !n.idle() || n.written > s.synced || !alarm.IsZero() && alarm != always && alarm.Before(s.wall.Add(idle)) {
		s.wakeAt(n, s.now.Add(idle))
		return
	}
	for _, a := range n.agents {
		a.retire()
	}
	if n.replica != nil {
		s.retire(n.replica)
	}
	s.retire(n)
	delete(s.names, n.key)
	if !alarm.IsZero() && alarm != always {
		s.alarms.expect(alarm, n.key)
	}
}

// alarms loads each sleeping name when its alarm rings. Nothing of those names
// is in memory, only a place in the store's index of them.
type alarms struct {
	slot
	s *Site
	// next is the key from which to go on, and at the time of day to do so, if ever.
	next []byte
	at   time.Time
	// rewound is set until every busy name has been loaded.
	rewound bool
}

// rewind rings again for the names that are busy.
func (c *alarms) rewind() {
	c.next, c.at, c.rewound = nil, c.s.wall, true
	c.s.touch(c)
}

func (c *alarms) expect(at time.Time, name string) {
	if key := wire.AlarmKey(at, name); bytes.Compare(key, c.next) < 0 {
		c.next = key
	}
	c.at = earliest(c.at, at)
	c.s.touch(c)
}

func (c *alarms) advance() {
	s := c.s
	if s.past.holding || c.at.IsZero() || !s.reachedWall(c, c.at) {
		return
	}
	var due []string
	c.at, c.rewound = time.Time{}, false
	s.scan([]byte(wire.AlarmPrefix), c.next, func(key, _ []byte) bool {
		at, name, err := wire.ParseAlarmKey(key)
		s.fail(fmt.Sprintf("key %q", key), err)
		if at.After(s.wall) || len(due) == pageNames {
			c.at, c.rewound = latest(at, s.wall.Add(passPause)), at.Equal(always)
			return false
		}
		due, c.next = append(due, name), slices.Concat(key, []byte{0})
		return err == nil
	})
	for _, key := range due {
		s.name(key).touchAll()
	}
	if !c.at.IsZero() {
		s.wakeAt(c, s.steadyAt(c.at))
	}
}
