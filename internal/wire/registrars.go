package wire

import (
	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
)

// Frames to and from registrars. View is the sender's view of the membership:
// votes count only among sites that have the same.
type (
	// Lookup asks a registrar what it knows of a name.
	Lookup struct {
		Name  string
		Round uint64
	}
	// Found answers a Lookup.
	Found struct {
		Name         string
		Round, View  uint64
		Registration directory.Registration
		// Pointers are the registrar's own, and its last stay if it had one.
		Pointers addmemory.Memory
		// Claimed is the birth that it last voted for.
		Claimed uint64
		// Holds is the birth whose state the site has, if any.
		Holds uint64
		// Keeps is the birth of a replica from an older copy of its store, if it has one.
		Keeps uint64
	}

	// Propose is Paxos's prepare, or its accept if it has a Claim.
	Propose struct {
		Name   string
		View   uint64
		Ballot directory.Ballot
		Claim  *directory.Claim
	}
	// Vote answers a Propose with the registrar's state after it.
	Vote struct {
		Name         string
		View         uint64
		Ballot       directory.Ballot
		Acceptor     directory.Acceptor
		Registration directory.Registration
		Forgotten
	}

	// Create asks the origin of a chosen claim to start its agent.
	Create struct {
		Name  string
		Claim directory.Claim
		// Spawn is the ID for a Verdict, which comes back if Permit or View is stale.
		Spawn, Permit, View uint64
	}
	// Created reports that it has, and that the registrars know.
	Created Create

	// Register tells a site of a birth, a stay or an end.
	Register struct {
		Name         string
		Registration directory.Registration
		Pointers     addmemory.Memory
		// Withdrawn is the stay up to which the sender takes no part in the agent's group.
		Withdrawn addmemory.Counter
	}
	// Registered confirms a Register by repeating how far it went.
	Registered struct {
		Name              string
		View, Born, Ended uint64
		Stay              addmemory.Counter
		// Later is pointers beyond Stay, for an agent whose level has changed.
		Later addmemory.Memory
	}
)

// Frames by which registrars follow the membership.
type (
	// Handover gives a registrar the records that another one holds.
	Handover struct {
		Page, View uint64
		Records    []Handed
	}
	// HandoverStored confirms a Handover.
	HandoverStored struct{ Page uint64 }
	// HandedOver tells a view's first member that the sender has given all its
	// records to that view's registrars.
	HandedOver struct {
		View uint64
		Forgotten
	}
	// Settled reports that every member has, so earlier views no longer count.
	Settled HandedOver
	// AskViews is a newcomer's request for the views that still count.
	AskViews HandedOver
	// Views answers AskViews. It is also the form in which a site stores them.
	Views struct {
		// List is oldest first, and ends with the current view.
		List []directory.View
		// Announced is set if the site has sent HandedOver for the current view.
		Announced bool
		Forgotten
	}
)

// Handed is one name's part of a Handover.
type Handed struct {
	Name         string
	Acceptor     directory.Acceptor
	Registration directory.Registration
	Pointers     addmemory.Memory
	// Replica, in a Records, is the stay of the sender's replica, and Shared is set if
	// the asker is in its group.
	Replica addmemory.Counter
	Shared  bool
	// Lapsed, in a Records, is set if the sender has it only from an older copy of its store.
	Lapsed bool
}

func (v *Lookup) fields(c *codec) {
	name(c, 1, &v.Name)
	number(c, 2, &v.Round)
}

func (v *Found) fields(c *codec) {
	name(c, 1, &v.Name)
	number(c, 2, &v.Round)
	number(c, 3, &v.View)
	group(c, 4, &v.Registration, registrationFields)
	memory(c, 5, &v.Pointers)
	number(c, 7, &v.Claimed)
	number(c, 8, &v.Holds)
	number(c, 9, &v.Keeps)
}

func (v *Propose) fields(c *codec) {
	name(c, 1, &v.Name)
	number(c, 2, &v.View)
	group(c, 3, &v.Ballot, ballotFields)
	optional(c, 4, &v.Claim, claimFields)
}

func (v *Vote) fields(c *codec) {
	name(c, 1, &v.Name)
	number(c, 2, &v.View)
	group(c, 3, &v.Ballot, ballotFields)
	group(c, 4, &v.Acceptor, acceptorFields)
	group(c, 5, &v.Registration, registrationFields)
	number(c, 6, &v.Floor)
	flag(c, 7, &v.Mail)
}

func (v *Create) fields(c *codec) {
	name(c, 1, &v.Name)
	group(c, 2, &v.Claim, claimFields)
	number(c, 3, &v.Spawn)
	number(c, 4, &v.Permit)
	number(c, 5, &v.View)
	c.require(v.Claim.Birth != 0)
}

func (v *Created) fields(c *codec) { (*Create)(v).fields(c) }

func (v *Register) fields(c *codec) {
	name(c, 1, &v.Name)
	group(c, 2, &v.Registration, registrationFields)
	memory(c, 3, &v.Pointers)
	group(c, 5, &v.Withdrawn, counterFields)
}

func (v *Registered) fields(c *codec) {
	name(c, 1, &v.Name)
	number(c, 2, &v.View)
	number(c, 3, &v.Born)
	number(c, 4, &v.Ended)
	group(c, 5, &v.Stay, counterFields)
	memory(c, 6, &v.Later)
}

func (v *Handover) fields(c *codec) {
	number(c, 1, &v.Page)
	list(c, 2, &v.Records, handedFields)
	number(c, 4, &v.View)
}

func handedFields(c *codec, v *Handed) {
	name(c, 1, &v.Name)
	group(c, 2, &v.Acceptor, acceptorFields)
	group(c, 3, &v.Registration, registrationFields)
	memory(c, 4, &v.Pointers)
	group(c, 6, &v.Replica, counterFields)
	flag(c, 7, &v.Shared)
	flag(c, 9, &v.Lapsed)
}

func (v *HandedOver) fields(c *codec) {
	number(c, 1, &v.View)
	number(c, 2, &v.Floor)
	flag(c, 3, &v.Mail)
}

func (v *HandoverStored) fields(c *codec) { number(c, 1, &v.Page) }
func (v *Settled) fields(c *codec)        { (*HandedOver)(v).fields(c) }
func (v *AskViews) fields(c *codec)       { (*HandedOver)(v).fields(c) }

func (v *Views) fields(c *codec) {
	list(c, 1, &v.List, viewFields)
	flag(c, 3, &v.Announced)
	number(c, 4, &v.Floor)
	flag(c, 5, &v.Mail)
	c.require(len(v.List) > 0)
}
