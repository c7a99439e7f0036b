package wire

import (
	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/router"
)

// Frames of the router.
type (
	// Batch carries messages one hop.
	Batch router.Batch
	// Receipt answers a Batch.
	Receipt router.Receipt

	// Confirm tells the previous site of a flood that its copy has arrived.
	Confirm struct {
		Name   string
		Stream router.Stream
		Copy   uint64
	}
	// Clear follows a flood, once the sender is done with all below Low.
	Clear struct {
		Name   string
		Stream router.Stream
		Low    uint64
	}
)

// Frames of the directory's rules.
type (
	// Ack is the paper's ack(s, l), where s is the frame's sender.
	Ack struct {
		Name    string
		Counter addmemory.Counter
	}
	// AckStored confirms an Ack.
	AckStored Ack

	// Inform is a host's position, then its agent's memory.
	Inform struct {
		Name   string
		Memory addmemory.Memory
	}

	// Offer asks whether a site can take an agent.
	Offer struct {
		Name string
		// ID comes back in the Verdict.
		ID   uint64
		Kind string
		// Arrival is set once the image has been sent. It makes a refusal durable
		// and final, which alone lets the source take the agent back.
		Arrival addmemory.Counter
		// Recall asks for that refusal unless the image has been stored.
		Recall bool
	}
	// Verdict answers an Offer, or an Image that was not taken.
	Verdict struct {
		Name    string
		ID      uint64
		Arrival addmemory.Counter
		// Stored is set if the agent has arrived under that counter already.
		Stored bool
		// Refusal is nil if the image may be sent.
		Refusal *fault.Error
	}
	// Image is an agent in transit: the paper's agent(s, l, M), and its state.
	Image struct {
		Name      string
		Migration directory.Migration
		Header    Header
		Parts     []Part
		// Waiting is the messages and notices that it had yet to handle.
		Waiting []router.Batch
	}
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
	}

	// Create asks the origin of a chosen claim to start its agent.
	Create struct {
		Name  string
		Claim directory.Claim
	}
	// Created reports that it has, and that the registrars know.
	Created Create

	// Register tells a site of a birth or an end.
	Register struct {
		Name         string
		Registration directory.Registration
	}
	// Registered confirms a Register by repeating how far it went.
	Registered struct {
		Name              string
		View, Born, Ended uint64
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
	HandedOver struct{ View uint64 }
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
	}
)

// Handed is one name's part of a Handover.
type Handed struct {
	Name         string
	Acceptor     directory.Acceptor
	Registration directory.Registration
	Pointers     addmemory.Memory
}

func (v *Batch) fields(c *codec) {
	batchFields(c, (*router.Batch)(v))
	// Notices have no stream, and come only in an image.
	c.require(v.Stream.Opened != 0 && v.Birth != 0)
}

func (v *Receipt) fields(c *codec) { receiptFields(c, (*router.Receipt)(v)) }

func (v *Confirm) fields(c *codec) {
	name(c, 1, &v.Name)
	group(c, 2, &v.Stream, streamFields)
	number(c, 3, &v.Copy)
}

func (v *Clear) fields(c *codec) {
	name(c, 1, &v.Name)
	group(c, 2, &v.Stream, streamFields)
	number(c, 3, &v.Low)
}

func (v *Ack) fields(c *codec) {
	name(c, 1, &v.Name)
	group(c, 2, &v.Counter, counterFields)
}

func (v *AckStored) fields(c *codec) { (*Ack)(v).fields(c) }

func (v *Inform) fields(c *codec) {
	name(c, 1, &v.Name)
	memory(c, 2, &v.Memory)
}

func (v *Offer) fields(c *codec) {
	name(c, 1, &v.Name)
	number(c, 2, &v.ID)
	text(c, 3, &v.Kind)
	group(c, 4, &v.Arrival, counterFields)
	flag(c, 5, &v.Recall)
}

func (v *Verdict) fields(c *codec) {
	name(c, 1, &v.Name)
	number(c, 2, &v.ID)
	group(c, 3, &v.Arrival, counterFields)
	flag(c, 4, &v.Stored)
	optional(c, 5, &v.Refusal, faultFields)
}

func (v *Image) fields(c *codec) {
	name(c, 1, &v.Name)
	group(c, 2, &v.Migration, migrationFields)
	group(c, 3, &v.Header, headerFields)
	list(c, 4, &v.Parts, partFields)
	list(c, 6, &v.Waiting, batchFields)
	c.require(v.Header.Birth != 0 && v.Header.Birth == v.Migration.From.Counter.Birth && v.Header.Leaving == nil && v.Header.Ended.IsZero())
	for i := range v.Waiting {
		c.require(v.Waiting[i].Lane != router.Queries && len(v.Waiting[i].Messages) > 0)
	}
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
}

func (v *Create) fields(c *codec) {
	name(c, 1, &v.Name)
	group(c, 2, &v.Claim, claimFields)
	c.require(v.Claim.Birth != 0)
}

func (v *Created) fields(c *codec) { (*Create)(v).fields(c) }

func (v *Register) fields(c *codec) {
	name(c, 1, &v.Name)
	group(c, 2, &v.Registration, registrationFields)
}

func (v *Registered) fields(c *codec) {
	name(c, 1, &v.Name)
	number(c, 2, &v.View)
	number(c, 3, &v.Born)
	number(c, 4, &v.Ended)
}

func (v *Handover) fields(c *codec) {
	number(c, 1, &v.Page)
	list(c, 2, &v.Records, func(c *codec, v *Handed) {
		name(c, 1, &v.Name)
		group(c, 2, &v.Acceptor, acceptorFields)
		group(c, 3, &v.Registration, registrationFields)
		memory(c, 4, &v.Pointers)
	})
	number(c, 4, &v.View)
}

func (v *HandoverStored) fields(c *codec) { number(c, 1, &v.Page) }
func (v *HandedOver) fields(c *codec)     { number(c, 1, &v.View) }
func (v *Settled) fields(c *codec)        { number(c, 1, &v.View) }
func (v *AskViews) fields(c *codec)       { number(c, 1, &v.View) }

func (v *Views) fields(c *codec) {
	list(c, 1, &v.List, viewFields)
	flag(c, 3, &v.Announced)
	c.require(len(v.List) > 0)
}
