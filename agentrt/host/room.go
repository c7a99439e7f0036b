package host

import (
	"math"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
)

// room is how much new data a run may take. Nobody knows what a handler will store, so a
// message counts for its body. One that finds no room is not run: a call is refused, and any
// other waits at its sender for as long as it takes.
//
// Timers and notices are stored already, and often delete. They wait only once the disk is exhausted.
type room struct {
	bytes     int64
	exhausted bool
	// peer has the disk that is to blame.
	peer string
	// postponed is set if the last step found no room, and is to be tried again.
	postponed bool
}

// room is that of the agent's next run. Other runs must leave it the promised bytes.
func (a *Agent) room() (m room, promised int64) {
	if a.volatile() {
		return room{bytes: math.MaxInt64}, 0
	}
	m = room{bytes: a.engine.Room() - a.host.promised, peer: a.roster.Self().Name}
	if len(a.roster.Disks()) > 0 {
		m.exhausted = a.roster.Disk(a.engine.Self.Site).Exhausted
		if full := a.crampedBy(); full != 0 && m.bytes > 0 {
			m.bytes, m.peer = 0, a.roster.Name(full)
		}
	}
	return m, min(max(m.bytes, 0), int64(a.inbox.Bytes(router.Steps)))
}

func (a *Agent) crampedBy() addmemory.Site {
	if a.group == nil {
		return 0
	}
	return a.group.Cramped()
}

// Slight reports whether the agent is known to be below Bounds.SlightBytes.
func (a *Agent) Slight() bool { return a.loader == nil && a.size() < a.engine.Bounds.SlightBytes() }

// timersWait reports whether they must, and if so has the agent look again later.
func (a *Agent) timersWait() bool {
	e := a.engine
	if !a.roster.Disk(e.Self.Site).Exhausted || a.volatile() || a.timers.urgent() != nil {
		return false
	}
	if a.timersDue() {
		e.WakeAt(a, e.After(e.Timing.ResendMax))
	}
	return true
}

// takeRoom gives nil if a message may run.
func (r *Run) takeRoom(m *router.Message) *fault.Error {
	size := int64(len(m.Body))
	switch {
	case m.Op.Notice() && r.room.exhausted:
	case m.Op != router.OpDeliver && m.Op != router.OpAsk:
		return nil
	case size < r.room.bytes:
		r.room.bytes -= size
		return nil
	}
	if m.Durable || m.Op.Notice() {
		r.retry, r.room.postponed = &wire.Failure{}, true
	}
	return members.NoRoom(r.room.peer)
}

// postpone puts back the message that ended a run for want of room. That is no failure.
func (a *Agent) postpone(r *Run) {
	b := r.batchOf(len(r.results))
	var failing time.Time
	if mark := a.inbox.Mark(b.Stream); mark != nil {
		failing = mark.Failing
	}
	a.putBack(b, a.engine.Timing.ResendMax, failing)
}
