package registry

import (
	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/internal/replica/protect"
	"github.com/fpnode/fpnode/internal/wire"
)

// The methods here are how the site's other parts apply the directory's rules, as an
// agent comes and goes. Each that begins a stay must be followed by Arrived.

// MigrateAgent ends the stay of an agent that leaves. The caller saves the record.
func (n *Entry) MigrateAgent() directory.Migration {
	return n.stored.Tables.MigrateAgent(n.engine.Self)
}

// Received reports whether an agent that arrives under a counter is a repeat, or is late.
func (n *Entry) Received(arrival addmemory.Counter) bool {
	return n.stored.Tables.HasReceived(arrival) || !arrival.After(n.Pointers().Newest()) || n.Over(arrival.Birth)
}

// ReceiveAgent begins the stay of an agent whose image has come.
func (n *Entry) ReceiveAgent(m directory.Migration) { n.stored.Tables.ReceiveAgent(n.engine.Self, m) }

// Return begins a new stay for an agent whose image will never run.
func (n *Entry) Return(m directory.Migration) { n.stored.Tables.Return(m) }

// Host begins a stay that a protected agent's group has decided on.
func (n *Entry) Host(stay *protect.Stay) { n.stored.Tables.Host(stay.Counter, stay.Memory) }

// Repair keeps the agent's memory full of sites that are up. It reports whether that
// has begun a new stay.
func (n *Entry) Repair() bool {
	recruit, gone := n.Recruit(n.Memory())
	if recruit == 0 {
		return false
	}
	n.stored.Tables.Recruit(n.engine.Self, recruit, gone)
	n.engine.Counters.Repairs++
	return true
}

// Recruit picks a site to add to a memory, if it needs one and there is one. gone is the
// site that it replaces, if any.
func (n *Entry) Recruit(memory addmemory.Memory) (recruit, gone addmemory.Site) {
	return n.registry.recruit(n.unit.Name, memory)
}

// Arrived saves a new stay here, and has its acks sent.
func (n *Entry) Arrived() {
	n.unit.Save()
	n.Moved()
	if n.registry.inform == InformEager {
		n.engine.Announce(n.unit.Gate(), &wire.Inform{Name: n.unit.Name, Memory: n.Inform()})
	}
}

// End ends a birth here, and tells the registrars and the sites that point here.
func (n *Entry) End(birth uint64, lost bool, memory addmemory.Memory) {
	n.LearnEnd(directory.Tombstone{Birth: birth, Site: n.engine.Self.Site, Lost: lost})
	n.Publish(memory.Sites()...)
}

// Refuse has the site take no part in any stay up to this one: it takes neither an image
// nor a replica of it. It reports whether that is news. The caller saves the record.
func (n *Entry) Refuse(stay addmemory.Counter) bool { return n.stored.Refuse(stay) }

// Refuses reports whether the site takes no part in a stay.
func (n *Entry) Refuses(stay addmemory.Counter) bool { return !stay.After(n.stored.Refused) }

// Refused is the latest such stay.
func (n *Entry) Refused() addmemory.Counter { return n.stored.Refused }

// Outranks reports whether a stay later than the given one is known.
func (n *Entry) Outranks(stay addmemory.Counter) bool { return n.NewestStay().After(stay) }

// GrantPermit returns the permit with which an agent may now be brought here.
func (n *Entry) GrantPermit() uint64 {
	if n.permit == 0 {
		n.permit = n.engine.Nonce()
	}
	return n.permit
}

// Permits reports whether a permit is still good.
func (n *Entry) Permits(permit uint64) bool { return permit != 0 && permit == n.permit }

// Expects reports whether any permit is out.
func (n *Entry) Expects() bool { return n.permit != 0 }
