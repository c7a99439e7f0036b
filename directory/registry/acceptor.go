package registry

import (
	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/internal/wire"
)

// ReceivePropose is a registrar's part in both phases of Paxos.
func (n *Entry) ReceivePropose(from addmemory.Site, f *wire.Propose) {
	acceptor, view := &n.stored.Acceptor, n.roster.View().ID
	// A ballot that holds our promise has met the floor. Any rise since is from other names.
	if acceptor.Promised != f.Ballot {
		n.registry.keepPromises(acceptor)
	}
	// A registrar that has seen a later view may have handed this name over
	// already, and a vote cast now would be missing from the handover.
	if f.View == view && vote(acceptor, f) {
		n.unit.Save()
	}
	n.engine.Send(n.unit.Gate(), from, &wire.Vote{
		Name: n.unit.Name, View: view, Ballot: f.Ballot,
		Acceptor: *acceptor, Registration: n.stored.Registration, Forgotten: n.registry.forgotten,
	})
}

func vote(acceptor *directory.Acceptor, f *wire.Propose) (agreed bool) {
	if f.Claim == nil {
		return acceptor.Prepare(f.Ballot)
	}
	return acceptor.Accept(f.Ballot, *f.Claim)
}

// keepPromises renews any promise that expired with an earlier entry for the name.
func (r *Registry) keepPromises(a *directory.Acceptor) {
	if a.Accepted == (directory.Ballot{}) && r.forgotten.Floor > 0 {
		a.Prepare(directory.Ballot{Round: r.forgotten.Floor + 1})
	}
}

// inherit merges another registrar's votes into ours.
func (r *Registry) inherit(ours *directory.Acceptor, theirs directory.Acceptor) {
	before := ours.Promised
	ours.Merge(theirs)
	if ours.Promised != before {
		r.keepPromises(ours)
	}
}

// ReceiveRegister stores the news of a birth, a stay or an end, and confirms it.
func (n *Entry) ReceiveRegister(from addmemory.Site, f *wire.Register) {
	born, stay := f.Registration.Born.Birth, f.Pointers.Newest()
	// This may be a late copy, about an agent whose tombstone has expired here. So may
	// a pointer that came without the registration.
	vouched := max(min(n.stored.Tables.Birth(), n.Born().Birth), n.stored.Acceptor.Claim.Birth)
	forgotten := vouched < born && born <= n.registry.forgotten.Floor
	n.register(f.Registration)
	if !n.Over(stay.Birth) {
		n.detectFork(f.Pointers)
		n.applyInform(f.Pointers)
	} else if f.Registration.Live() {
		n.forwardEnd(f.Pointers)
	}
	if replica := n.group.Stay(); replica != nil && replica.Includes(from) && !replica.Counter.After(f.Withdrawn) {
		// The group will find that the sender is absent, and go on in a new stay.
		n.group.Poll(from)
	}
	if forgotten && !n.Over(born) {
		n.StartSearch()
	}
	answer := &wire.Registered{Name: n.unit.Name, View: n.roster.View().ID, Born: born, Ended: f.Registration.Ended(), Stay: stay}
	if f.Registration.Changed() && n.Outranks(stay) && n.NewestStay().Birth == stay.Birth {
		// A host on the losing side of a fork must not tell its caller that the new level holds.
		answer.Later = n.Knowledge()
	}
	n.engine.Send(n.unit.Gate(), from, answer)
}

// register stores a registration, and this site's share of the initial configuration.
func (n *Entry) register(r directory.Registration) {
	n.learn(r)
	if !n.Over(r.Born.Birth) {
		n.applyInform(r.Born.Initial(n.engine.Self.N))
	}
	n.unit.Save()
}

// takeOver stores an entry that an earlier registrar has handed over.
func (n *Entry) takeOver(handed wire.Handed) {
	n.registry.inherit(&n.stored.Acceptor, handed.Acceptor)
	n.register(handed.Registration)
	n.Adopt(handed.Pointers)
}
