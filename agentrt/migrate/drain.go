package migrate

import (
	"slices"
	"time"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/members"
)

// drain is the state of moving every agent off the site.
type drain struct {
	// movers are those in memory that have yet to go.
	movers map[*Mover]bool
	// turn deals them out to the other peers.
	turn    int
	revisit func()
	// bytes is the size of those that are on their way, and waiting has those for which
	// that leaves no room.
	bytes   int
	waiting []*Mover
	// durable is set once the memory agents of a handover are all on their way.
	durable bool
}

// evacuation is one agent's search for any other site.
type evacuation struct {
	begun bool
	// refusal is the last one. stuck is set while every peer has refused.
	refusal *fault.Error
	stuck   bool
	retryAt time.Time
	// bytes is its share of the drain's, and waits is set while it is listed as waiting.
	bytes int
	waits bool
}

// DrainFull reports whether enough agents are leaving at once. More would delay callers.
func (g *Migrator) DrainFull() bool { return len(g.drain.movers) >= limit.PageNames/2 }

// AdmitDurable lets the other agents follow the memory agents of a handover.
func (g *Migrator) AdmitDurable() { g.drain.durable = true }

// AdmitsDurable reports whether agents that would outlive a stop may be evacuated.
func (g *Migrator) AdmitsDurable() bool {
	return g.drain.durable || g.roster.Phase() != members.HandingOver
}

// CancelDrain lets the agents that have not gone stay.
func (g *Migrator) CancelDrain() {
	g.drain.wake()
	for m := range g.drain.movers {
		m.forgetEvacuation()
	}
}

// Evacuate offers the agent to the next peer in turn, and reports whether it did.
func (m *Mover) Evacuate() bool {
	d, v := &m.migrator.drain, &m.evacuation
	// A page of the site's records fits, but not every agent that happens to be called.
	if !v.begun && m.roster.Draining() && len(d.movers) >= 2*limit.PageNames {
		d.revisit()
		return false
	}
	if !m.engine.Reached(m.agent, v.retryAt) {
		return false
	}
	v.begun, d.movers[m] = true, true
	if d.bytes >= m.engine.Bounds.DrainBytes {
		if !v.waits {
			v.waits, d.waiting = true, append(d.waiting, m)
		}
		return false
	}
	others := m.roster.Living(m.engine.Self.Site)
	for range others {
		d.turn++
		if to := others[d.turn%len(others)]; !slices.Contains(m.declined, to) {
			v.bytes = m.agent.Size()
			d.bytes += v.bytes
			m.offerTo(to, "")
			return true
		}
	}
	if len(m.declined) == 0 {
		v.refusal = m.refusal("no other peer is alive")
	}
	m.declined = nil
	v.stuck, v.retryAt = true, m.engine.After(m.engine.Timing.ResendMax)
	m.engine.WakeAt(m.agent, v.retryAt)
	if m.roster.Phase() == members.HandingOver {
		// The site will stop in any case, so this one must not keep others from going.
		delete(d.movers, m)
	}
	return false
}

// Evacuating reports whether the agent is looking for any other site.
func (m *Mover) Evacuating() bool { return m.evacuation.begun }

// Stuck is the last refusal, if every peer has refused it.
func (m *Mover) Stuck() (_ *fault.Error, stuck bool) { return m.evacuation.refusal, m.evacuation.stuck }

// Stay ends the evacuation of an agent that can run here after all.
func (m *Mover) Stay() {
	m.declined = nil
	m.forgetEvacuation()
}

// makeRoom is for an agent that is on its way no longer.
func (m *Mover) makeRoom() {
	d := &m.migrator.drain
	if m.evacuation.bytes == 0 {
		return
	}
	d.bytes, m.evacuation.bytes = d.bytes-m.evacuation.bytes, 0
	if d.bytes < m.engine.Bounds.DrainBytes {
		d.wake()
	}
}

func (d *drain) wake() {
	for _, m := range d.waiting {
		m.evacuation.waits = false
		m.engine.Touch(m.agent)
	}
	d.waiting = nil
}

func (m *Mover) forgetEvacuation() {
	m.makeRoom()
	delete(m.migrator.drain.movers, m)
	m.evacuation = evacuation{}
}
