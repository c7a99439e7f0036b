package registry

import (
	"slices"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/internal/replica/protect"
	"github.com/fpnode/fpnode/internal/wire"
)

// The methods here serve a site whose store is an older copy: see package restore. They
// work on stored entries, since no name is in memory meanwhile.

// Views is those that still count, oldest first.
func (r *Registry) Views() []directory.View { return r.views.List }

// RaiseFloor takes another member's.
func (r *Registry) RaiseFloor(floor uint64) {
	// Any name may have had a mailbox since the copy was made.
	r.forgotten.Merge(wire.Forgotten{Floor: floor, Mail: true})
}

// AdoptViews takes another member's, which must end in the roster's view.
func (r *Registry) AdoptViews(list []directory.View) {
	r.views.List, r.views.Announced = list, false
	r.views.save()
}

// Describe is an entry as it is told to a site that catches up.
func (r *Registry) Describe(name string, entry *wire.Entry) wire.Handed {
	return wire.Handed{Name: name, Acceptor: entry.Acceptor, Registration: entry.Registration, Pointers: r.knowledge(entry), Lapsed: entry.Lapsed}
}

// Merge adds another member's entry to ours, which gives back our votes. It reports
// whether that member vouches for the latest birth.
func (r *Registry) Merge(entry *wire.Entry, from addmemory.Site, handed wire.Handed) (vouches bool) {
	self, newest := r.engine.Self, handed.Pointers.Newest()
	r.inherit(&entry.Acceptor, handed.Acceptor)
	before := entry.Registration.Born.Birth
	entry.Registration.Merge(handed.Registration)
	entry.Lapsed = entry.Lapsed && entry.Registration.Born.Birth == before
	ended := entry.Registration.Ended()
	if newest.Birth > entry.Tables.Birth() {
		// A later birth proves the end of ours, even if no copy has its tombstone.
		entry.Tables.End(entry.Tables.Birth())
	}
	entry.Tables.End(ended)
	for _, stay := range slices.Backward(handed.Pointers) {
		if stay.Counter.Birth > ended {
			entry.Tables.Recall(self, stay)
		}
	}
	if handed.Pointers.Has(self.Site) && newest.After(entry.Remembered) {
		entry.Remembered = newest
	}
	entry.Refuse(handed.Replica)
	if handed.Shared && !slices.Contains(entry.Others, from) {
		// It must hear that this site has withdrawn, or the group would wait for it.
		entry.Notify, entry.Others = true, append(entry.Others, from)
	}

	born := entry.Registration.Born.Birth
	registered := r.views.electorate(handed.Name).Includes(from) && max(handed.Registration.Born.Birth, handed.Acceptor.Claim.Birth) >= born
	remembered := r.soleRegistrar(handed.Name) && newest.Birth >= born
	return !handed.Lapsed && (registered || remembered)
}

// soleRegistrar reports whether only the agent's memory can vouch for a name.
func (r *Registry) soleRegistrar(name string) bool {
	return slices.Equal(r.registrars(name), []addmemory.Site{r.engine.Self.Site})
}

// Evidence is what a site that has merged all the members' entries knows of one name.
type Evidence struct {
	// Vouched is set if a member that is sure of its store vouched for the agent, and
	// Hearsay if one of those that are Unsure did.
	Vouched, Hearsay bool
	Unsure           []addmemory.Site
	// Again is set if the entry was reconciled before, by a pass that was cut short.
	Again bool
	// Replica is the stay of the replica here, if any, which may have lost votes.
	Replica *protect.Stay
}

// Reconcile draws the conclusions about an entry. It reports whether the agent is forgotten:
// nobody vouched for it who should have, so it may have ended, and its tombstone expired.
func (r *Registry) Reconcile(name string, entry *wire.Entry, evidence Evidence) (forgotten bool) {
	tables, sole := &entry.Tables, r.soleRegistrar(name)
	// A majority of the registrars voted for it, so a majority that is sure would know of it.
	outvoted := r.Settled() && r.views.electorate(name).Majority(func(site addmemory.Site) bool {
		return site != r.engine.Self.Site && !slices.Contains(evidence.Unsure, site)
	})
	vouched := evidence.Vouched || evidence.Hearsay && !outvoted
	othersWouldKnow := !sole || slices.ContainsFunc(tables.Pres.Sites(), r.roster.Has)
	forgotten = othersWouldKnow && !vouched && !evidence.Again

	if pointed := tables.Birth(); pointed > entry.Registration.Born.Birth && r.views.electorate(name).Includes(r.engine.Self.Site) {
		// Only pointers are left of that birth. Another agent must not get its number.
		r.forgotten.Merge(wire.Forgotten{Floor: pointed})
	}
	switch {
	case !tables.Present:
	case forgotten || evidence.Replica != nil:
		tables.MigrateAgent(r.engine.Self)
	default:
		// If the agent has stopped since, in a history that is gone, its pointers may have expired.
		tables.Host(tables.Mob, tables.Pres)
	}
	if evidence.Replica != nil {
		entry.Refuse(evidence.Replica.Counter)
	}
	if forgotten && entry.Acceptor.Claim.Birth > entry.Registration.Born.Birth {
		entry.Acceptor = directory.Acceptor{Promised: entry.Acceptor.Promised}
	}
	trailInDoubt := forgotten || len(tables.Loc) == 0 || sole
	if entry.Registration.Live() && !tables.Present && trailInDoubt {
		entry.Doubted = true
	}
	wouldRememberLoss := !sole && (outvoted || len(evidence.Unsure) == 0)
	lapsedBefore := evidence.Again && entry.Lapsed
	entry.Lapsed = entry.Doubted && (lapsedBefore || forgotten && wouldRememberLoss)
	if entry.Lapsed {
		// The registrars would take it for alive again, and vouch for it to other older copies.
		entry.Notify, entry.Others = false, nil
	}
	if r.lacksReview(name, entry) {
		entry.Review = r.engine.Wall().Add(r.engine.Timing.Expiry)
	}
	return forgotten
}
