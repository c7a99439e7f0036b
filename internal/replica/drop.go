package replica

import (
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt/host"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/replica/protect"
	"github.com/fpnode/fpnode/internal/wire"
)

// dropIfNeedless reports whether it has dropped the replica.
func (r *replica) dropIfNeedless() bool {
	e, stay := r.engine, &r.member.Stay
	if !r.outranked() {
		r.outrankedAt = time.Time{}
	} else if r.outrankedAt.IsZero() {
		r.outrankedAt = e.Now()
	}
	switch {
	case stay.Final && !r.withdrawn():
		r.entry.LearnEnd(directory.Tombstone{Birth: r.birth, Site: stay.Host, Lost: r.gaveUp()})
		r.entry.Publish(stay.Former...)
		return r.dropEnded()
	case r.entry.Over(r.birth):
		return r.dropEnded()
	case r.member.Established && !r.included():
		if r.awaitsSuccessor() {
			return false
		}
		r.entry.Adopt(addmemory.Memory{{Site: stay.Host, Counter: stay.Counter}})
	case !r.outranked():
		return false
	case r.withdrawn() && !r.superseded.After(stay.Counter):
		// If other stores are older copies too, that stay may be nowhere, and this the
		// last of the agent.
		if !r.entry.Halted() {
			r.entry.StartSearch()
		}
		return false
	case r.forked(r.entry.NewestStay()):
		r.loseFork()
	case !e.Reached(r, r.outrankedAt.Add(e.Timing.ResendMax)):
		// If the site is in the later group too, this spares it a whole copy.
		return false
	}
	r.drop()
	return true
}

// awaitsSuccessor keeps a site that is leaving until each live member of the new group has the
// stay. Just after a leave, one more failure can deny a newcomer the registrars' word to join.
func (r *replica) awaitsSuccessor() bool {
	if !r.all.retiring() || !r.current() {
		return false
	}
	if !r.member.Polling {
		r.poll()
	}
	return r.member.Waiting()
}

func (r *replica) gaveUp() bool {
	header, err := wire.HeaderFormat.Decode(r.member.Part(headerKey))
	return err == nil && header.GaveUp
}

// dropEnded is for an agent that has ended. At its last host, its remains go on as those
// of any other agent.
func (r *replica) dropEnded() bool {
	m := r.member
	ending := m.Stay.Final || m.Next != nil && m.Next.Final
	mayBeLast := r.hosts() && !r.withdrawn() && ending
	tombstone, found := r.entry.Tombstone(r.birth)
	if mayBeLast && !found && !r.consult() {
		return false
	}
	if ranOn := r.stored.Boot == r.engine.Boot() && m.Next == nil && !m.Stay.Final; ranOn && m.Stay.Guarded {
		r.loseFork()
	}
	last := mayBeLast && tombstone.Site == r.engine.Self.Site
	lost := tombstone.Lost && m.Stay.Guarded && !r.withdrawn()
	var remains *host.Agent
	if last || lost {
		remains = r.decode()
	}
	r.drop()
	switch {
	case remains == nil:
	case last:
		remains.KeepRemains(m.Stay.Memory)
	default:
		// Its home may have a backup that counts these steps as done.
		remains.KeepOutcomes()
	}
	return true
}

// forked reports whether this host may have given receipts for steps that a later
// stay lacks. A takeover of this very stay has them all, as every guard had. The
// healing of a partition often finds the host between two stays, as it takes its
// guards back, and then a takeover of either has them.
func (r *replica) forked(later addmemory.Counter) bool {
	m := r.member
	if !r.hosts() || r.withdrawn() {
		return false
	}
	inherits := protect.Descends(later, m.Stay.Counter) ||
		m.Next != nil && protect.Descends(later, m.Next.Counter) ||
		!m.Established && protect.Descends(later, m.Stay.Parent)
	return !inherits && r.hadGuards() || protect.Overrules(later, m.Stay.Counter)
}

// hadGuards reports whether some guard may still have a copy to go on from.
func (r *replica) hadGuards() bool {
	header := r.header()
	return r.member.Stay.Guarded || header != nil && header.StaleGuards
}

func (r *replica) loseFork() {
	if a := r.decode(); a != nil {
		a.LoseFork()
	}
}

func (r *replica) drop() {
	var changes []protect.Change
	if r.large() {
		r.Erase()
	} else {
		r.stopReading()
		for _, part := range r.member.Parts() {
			changes = append(changes, protect.Change{Key: part.Key})
		}
	}
	r.Save(changes)
	r.forget()
}

// forget ends the replica, whatever has become of its parts.
func (r *replica) forget() {
	r.unit.Save()
	r.engine.Write(engine.Write{Key: []byte(wire.VersionKey(r.unit.Name))})
	// Having forgotten its votes, the site must not be drawn into that stay again.
	r.entry.Refuse(r.counter())
	r.entry.Remember(r.counter())
	r.endOrder(nil)
	r.abandonStay()
	r.seat.replica = nil
	r.engine.Retire(r)
	r.entry.Moved()
}
