package site

import (
	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/internal/replica"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
)

// Decode decodes a frame that is to be stepped once, as Received. The frame goes on to use b.
func (s *Site) Decode(b []byte) (wire.Frame, error) { return s.engine.Spares.Decode(b) }

// receive hands a frame, from another site or from this one, to its part.
func (s *Site) receive(from addmemory.Site, frame wire.Frame) {
	switch f := frame.(type) {
	// Messages.
	case *wire.Batch:
		s.name(f.Name).forwarder.Receive(from, (*router.Batch)(f))
	case *wire.Receipt:
		s.senders.Receive(from, (*router.Receipt)(f))
		if from != s.engine.Self.Site {
			s.engine.Spares.KeepResults(f.Results)
		}
		s.engine.Spares.KeepReceipt((*router.Receipt)(f))
	case *wire.Confirm:
		s.name(f.Name).forwarder.ReceiveConfirm(from, (*router.Confirm)(f))
	case *wire.Clear:
		s.name(f.Name).forwarder.ReceiveClear((*router.Clear)(f))

	// Moves. A spawn asks its origin with an offer too.
	case *wire.Offer:
		s.name(f.Name).agents.ReceiveOffer(from, f)
	case *wire.Verdict:
		if n := s.name(f.Name); !n.entry.ReceiveVerdict(from, f) {
			n.agents.ReceiveVerdict(from, f)
		}
	case *wire.Image:
		n := s.name(f.Name)
		n.seat.Yield(f.Migration.From)
		n.agents.ReceiveImage(from, f, n.seat.Birth())

	// Large state, ahead of an image or a copy.
	case *wire.Piece:
		switch n := s.name(f.Name); {
		case from == s.engine.Self.Site:
			n.agents.ReceiveOwnPiece(f)
		case f.Image != nil:
			n.seat.Yield(f.Image.Migration.From)
			n.agents.ReceivePiece(from, f, n.seat.Birth())
		default:
			n.seat.ReceivePiece(from, f)
		}
	case *wire.PiecesStored:
		s.migrator.Transfers.ReceiveStored(from, f)

	// The directory.
	case *wire.Ack:
		s.name(f.Name).entry.ReceiveAck(from, f)
	case *wire.AckStored:
		s.name(f.Name).entry.ReceiveAckStored(from, f)
	case *wire.Inform:
		s.name(f.Name).entry.ReceiveInform(f.Memory)
	case *wire.Lookup:
		s.receiveLookup(from, f)
	case *wire.Found:
		s.name(f.Name).entry.ReceiveFound(from, f)
	case *wire.Propose:
		s.name(f.Name).entry.ReceivePropose(from, f)
	case *wire.Vote:
		s.name(f.Name).entry.ReceiveVote(from, f)
	case *wire.Create:
		s.name(f.Name).entry.ReceiveCreate(from, f)
	case *wire.Created:
		s.name(f.Name).entry.ReceiveCreated(f)
	case *wire.Register:
		s.name(f.Name).entry.ReceiveRegister(from, f)
	case *wire.Registered:
		s.name(f.Name).entry.ReceiveRegistered(from, f)
	case *wire.Handover, *wire.HandoverStored, *wire.HandedOver, *wire.Settled, *wire.AskViews, *wire.Views:
		s.registry.Receive(from, frame)

	// Groups.
	case *wire.Replicate:
		s.name(f.Name).seat.ReceiveReplicate(from, f)
	case *wire.Updates:
		s.replicas.ReceiveUpdates(from, f, func(key string) *replica.Seat { return &s.name(key).seat })
	case *wire.UpdatesStored:
		s.replicas.ReceiveUpdatesStored(from, f)
	case *wire.Prepare:
		s.name(f.Name).seat.ReceivePrepare(from, f)
	case *wire.Standing:
		s.name(f.Name).seat.ReceiveStanding(from, f)

	// Places.
	case *wire.Outcome:
		s.inquirer.ReceiveOutcome(from, f)
	case *wire.OutcomeStored:
		s.name(f.Name).agents.ReceiveOutcomeStored(from, f)
	case *wire.Inquiry:
		n := s.name(f.Name)
		n.agents.ReceiveInquiry(from, f, n.seat.Birth())
	case *wire.Disowned:
		s.inquirer.ReceiveDisowned(from, f)

	case *wire.Echo:
		s.engine.ReceiveEcho(from, f)
	case *wire.Disk:
		s.disks.Receive(from, members.Disk(*f))

	// Older copies of a store: see restore.Takes.
	default:
		s.monitor.Receive(from, frame)
	}
}

// receiveLookup loads no name.
func (s *Site) receiveLookup(from addmemory.Site, f *wire.Lookup) {
	var gate *engine.Gate
	record := s.record(f.Name)
	if n := s.names[f.Name]; n != nil {
		record.Agents, gate = n.appendHeaders(nil), n.unit.Gate()
	}
	s.registry.AnswerLookup(from, f, record, gate)
}
