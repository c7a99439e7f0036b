// Package audit judges what peers have stored: it applies the invariants of package
// spec to their records, and adds those of protection. The simulator and the live
// check share it.
package audit

import (
	"slices"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/internal/replica/protect"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/spec"
)

// Stored is what one running peer has stored about a name, over all its births.
type Stored struct {
	spec.Site
	Registration directory.Registration
	// Registering is set while the peer has a birth, a stay or an end to make known.
	Registering bool
	// Doubted is set while it is finding out whether the agent is lost.
	Doubted bool
	// Unvouched is set while its record awaits a review, as no registrar's does.
	Unvouched bool
	// Leaving is the images that it keeps until they are known to have arrived.
	Leaving []spec.Transit
	// Replica is nil unless it has one that may vote.
	Replica *protect.State
	// Keeps is the birth of one that may not, or zero.
	Keeps uint64
}

// FromRecord reads a peer's record of a name.
func FromRecord(site addmemory.Site, r *wire.Record) Stored {
	stored := Stored{Site: spec.Site{ID: site, Tables: r.Tables}, Registration: r.Registration, Registering: r.Notify, Doubted: r.Doubted}
	stored.Unvouched, stored.Keeps = !r.Review.IsZero(), r.Keeps()
	if r.Replica != nil && r.Replica.Stay.Counter.After(r.Refused) {
		stored.Replica = &r.Replica.State
		// A host that is closing its stay, or no longer leads it, leaves it to the next
		// stay to tell the registrars.
		ending := r.Replica.Next != nil || r.Replica.Boot == 0
		stored.Registering = stored.Registering || r.Tables.Present && ending
	}
	for _, header := range r.Agents {
		stored.Registering = stored.Registering || !header.Unreported.IsZero()
		if header.Leaving != nil {
			stored.Leaving = append(stored.Leaving, spec.Transit{To: header.Leaving.To, Migration: header.Leaving.Migration})
		}
	}
	return stored
}

// Reading is the records of one name at every member of a cluster.
type Reading struct {
	N          int
	Stored     []Stored
	Registrars []addmemory.Site
	// InformOff is set if the registrars hear only of the moves of agents that are protected, or
	// have changed their level.
	InformOff bool
	// Unsettled is set while registrars are still following a change of members.
	Unsettled bool
	// Consistent says that all was read at one instant. Without it, only the local
	// invariants can be judged.
	Consistent bool
	// Overstrained is set if the agent's group has lost more than it is meant to survive.
	Overstrained bool
	// Departed has the members that have left, if they may have hosted the agent.
	Departed []addmemory.Site
	// History may be nil.
	History map[addmemory.Counter]addmemory.Site
}

// Check judges the name's latest birth, and reports whether that still lives.
func (r Reading) Check() (violations []*spec.Violation, live bool) {
	stored := r.Stored
	var known directory.Registration
	latest := uint64(0)
	for i := range stored {
		known.Merge(stored[i].Registration)
		latest = max(latest, stored[i].Birth())
	}
	s := &spec.Snapshot{N: r.N, Initial: known.Born.Initial(r.N), History: r.History, Departed: r.Departed, Registrars: r.Registrars, Registering: r.Unsettled}
	protected := wire.LevelOf(&known).Replicated()
	if r.InformOff && !protected && !known.Changed() {
		s.Registrars = nil
	}
	// A pointer may outlast the tombstone of its agent.
	vouched := s.Registrars == nil
	var replicas []Replica
	for i := range stored {
		site := &stored[i]
		s.Sites = append(s.Sites, site.Site)
		// A home relaunches a traveller that may only be cut off, and then runs on. So does a host
		// that its group has done without, though the name may since be that of an agent without one.
		if tombstone, _ := known.Tombstone(site.Birth()); (tombstone.Lost || site.Replica != nil) && site.Present && site.Birth() < latest {
			s.Sites[i].Tables = directory.Tables{}
		}
		s.Registering = s.Registering || site.Registering && !site.Failed
		s.Doubted = s.Doubted || site.Doubted
		vouched = vouched || site.Present || slices.Contains(r.Registrars, site.ID) && site.Registration.Born.Birth == latest && !site.Unvouched
		if site.Replica != nil && site.Replica.Stay.Counter.Birth == known.Born.Birth {
			replicas = append(replicas, Replica{site.ID, *site.Replica})
		}
		// An agent that has given up its group may have nothing left but a replica from before.
		protected = protected || site.Keeps != 0 && site.Keeps == known.Born.Birth
		for _, t := range site.Leaving {
			if t.From.Counter.Birth == known.Born.Birth {
				s.InTransit = append(s.InTransit, t)
			}
		}
	}
	whole := r.Consistent && vouched && known.Live() && known.Born.Birth == latest
	if protected || len(replicas) > 0 {
		if v := CheckGroup(replicas); v != nil && r.Consistent && !r.Overstrained {
			violations = append(violations, v)
		}
		whole = whole && atRest(replicas, stored)
	}
	for _, inv := range spec.Invariants {
		if !whole && !inv.Local {
			continue
		}
		if v := inv.Check(s); v != nil {
			violations = append(violations, v)
		}
	}
	return violations, vouched && latest > known.Ended()
}
