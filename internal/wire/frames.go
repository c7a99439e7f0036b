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
	// Confirm answers a flood's copy.
	Confirm router.Confirm
	// Clear follows a flood.
	Clear router.Clear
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
		// Refusal is nil if the image may be sent, with this Permit.
		Refusal *fault.Error
		Permit  uint64
		// Stay is the latest that the site knows of, if Stored.
		Stay addmemory.Entry
	}
	// Image is an agent in transit: the paper's agent(s, l, M), and its state.
	Image struct {
		Name      string
		Migration directory.Migration
		Header    Header
		Parts     []Part
		// Waiting is the messages and notices that it had yet to handle.
		Waiting []router.Batch
		Born    directory.Claim
		Permit  uint64
		// Staged is set instead of Parts if the agent is large.
		Staged Staged
	}
)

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

// Undecided reports whether the site is still fetching the agent's code.
func (v *Verdict) Undecided() bool { return !v.Stored && v.Refusal == nil && v.Permit == 0 }

func (v *Verdict) fields(c *codec) {
	name(c, 1, &v.Name)
	number(c, 2, &v.ID)
	group(c, 3, &v.Arrival, counterFields)
	flag(c, 4, &v.Stored)
	optional(c, 5, &v.Refusal, faultFields)
	number(c, 6, &v.Permit)
	group(c, 7, &v.Stay, entryFields)
}

func (v *Image) fields(c *codec) {
	name(c, 1, &v.Name)
	group(c, 2, &v.Migration, migrationFields)
	group(c, 3, &v.Header, headerFields)
	list(c, 4, &v.Parts, partFields)
	list(c, 6, &v.Waiting, batchFields)
	group(c, 8, &v.Born, claimFields)
	number(c, 9, &v.Permit)
	group(c, 10, &v.Staged, stagedFields)
	c.require(v.Header.Birth != 0 && v.Header.Birth == v.Migration.From.Counter.Birth && v.Header.Leaving == nil && v.Header.Ended.IsZero())
	c.require(!v.Header.Protect.Replicated())
	requireWaiting(c, v.Waiting)
}

func requireWaiting(c *codec, waiting []router.Batch) {
	for i := range waiting {
		c.require(waiting[i].Lane != router.Queries && len(waiting[i].Messages) > 0)
	}
}

// OfRouter is a router's frame as it is sent.
func OfRouter(frame router.Frame) Frame {
	switch f := frame.(type) {
	case *router.Batch:
		return (*Batch)(f)
	case *router.Receipt:
		return (*Receipt)(f)
	case *router.Confirm:
		return (*Confirm)(f)
	default:
		return (*Clear)(f.(*router.Clear))
	}
}
