package host

import (
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/directory/registry"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/internal/replica/protect"
	"github.com/fpnode/fpnode/internal/transfer"
	"github.com/fpnode/fpnode/internal/wire"
)

// An import is a spawn whose agent starts with state. The keys of its parts need its birth, so
// the name is claimed first. The site then sends itself the parts, as it would be sent those of a
// large agent, and the commit that starts the agent makes them live. If it never gets that far, the
// birth ends without having run.

// Import is the state that a new agent starts with.
type Import struct {
	Spec agentrt.Spec
	// Notices is not below the serial of any of its timers and notices. MoveTo is as in a header.
	Notices uint64
	MoveTo  string
	// Parts must be well formed. A nil value says that they cannot be read.
	Parts transfer.Source
	// Letters become dead letters in the same commit.
	Letters []wire.Letter
}

// Founder starts the group of a protected agent whose parts are in the store, but for more.
type Founder func(claim directory.Claim, header wire.Header, policy protect.Policy, more []protect.Change)

// importer carries one out. It is a registry.Importer, and the transfer.Sink of its parts.
type importer struct {
	engine.Slot
	Import
	agents *Agents
	found  Founder
	call   uint64
	header wire.Header
	// claim and pieces are set once the name is won.
	claim  directory.Claim
	pieces *transfer.Sender
	// volatile takes the parts of a memory agent. folders is the size of any other's.
	volatile *Agent
	folders  int
	started  bool
}

// Import starts an agent here, with state. The bid has the call, the deadline and what takes the outcome.
func (s *Agents) Import(in Import, bid registry.Bid, found Founder) error {
	parts := &s.host.parts
	switch self := parts.Roster.Self().Name; {
	case parts.Roster.Phase() != members.Serving:
		return fault.New(fault.Unavailable, "peer %s is being drained or stopped; import through another", self)
	case len(in.Letters) > 0 && parts.Letters.Full():
		return fault.New(fault.Overloaded, "peer %s has no room for the dead letters of this agent's outbox; resend or drop some with `fpnode dead-letters`", self)
	}
	im, done := &importer{Import: in, agents: s, found: found, call: bid.Call}, bid.Done
	bid.Spec, bid.Imported, bid.Importer = in.Spec, true, im
	bid.Done = func(info *wire.Info, err *fault.Error) {
		if !im.started {
			info, err = nil, im.abandon(err)
		}
		done(info, err)
	}
	s.entry.Propose(bid)
	return nil
}

// abandon takes the bid's error, if it has one, and gives the import's.
func (im *importer) abandon(err *fault.Error) *fault.Error {
	s := im.agents
	if im.pieces != nil {
		im.endTransfer()
		s.Incoming.Yield(im.claim.Birth)
		s.entry.EndUnborn(im.claim)
	}
	// Only this importer could have started it.
	if err == nil || err.Code == fault.OutcomeUnknown {
		return fault.New(fault.Unavailable, "the import of agent %q was cut short, and no agent has started; check `fpnode peers`, or give it more time", s.unit.Name)
	}
	return err
}

// Stage implements registry.Importer.
func (im *importer) Stage(claim directory.Claim) (ready bool) {
	s, e := im.agents, im.agents.host.parts.Engine
	if im.pieces == nil {
		im.claim, s.importer = claim, im
		im.header = wire.Header{
			Birth: claim.Birth, Kind: im.Spec.Kind, Protect: im.Spec.Protect, Optimistic: im.Spec.Optimistic, Notices: im.Notices, MoveTo: im.MoveTo,
		}
		if im.Spec.Protect == agentrt.Memory {
			im.volatile = s.newAgent(im.header)
		}
		im.pieces = s.host.parts.Migrator.Transfers.Send(im, *s.unit.Gate(), e.Self.Site, wire.Piece{Name: s.unit.Name}, im.Parts)
	}
	staged, done := im.pieces.Staged()
	if done && s.Incoming.Take(e.Self.Site, staged, claim.Birth) == nil {
		s.entry.Cancel(im.call)
		return false
	}
	return done
}

// Advance implements engine.Task. It follows the end of the transfer.
func (im *importer) Advance() {
	if _, done := im.pieces.Staged(); done {
		// The proposer asks again for the agent to be started.
		im.agents.entry.Reconsider()
	} else if im.pieces.Failed() {
		im.agents.entry.Cancel(im.call)
	}
}

// endTransfer follows the last use of the pieces.
func (im *importer) endTransfer() {
	im.pieces.Cancel()
	im.agents.host.parts.Engine.Retire(im)
	im.agents.importer = nil
}

// ReceiveOwnPiece takes one that this site has sent itself.
func (s *Agents) ReceiveOwnPiece(f *wire.Piece) {
	self := s.host.parts.Engine.Self.Site
	switch im := s.importer; {
	case s.staging(f.Stay.Birth):
		s.Incoming.Receive(self, f, f.Stay.Birth, func() transfer.Sink { return ownParts{} })
	case im != nil:
		s.Incoming.Receive(self, f, im.claim.Birth, func() transfer.Sink { return im })
	default:
		s.Incoming.Refuse(self, f.Transfer)
	}
}

func (im *importer) Stages() bool { return im.volatile == nil }

func (im *importer) Add(parts []protect.Change) bool {
	for _, part := range parts {
		switch {
		case part.Value == nil || part.Key == "":
			return false
		case !im.Stages():
			if im.volatile.restoreStored([]byte(part.Key), part.Value) != nil {
				return false
			}
		case wire.PartClass(part.Key[0]) == wire.FolderPart:
			im.folders += agentrt.FolderSize(part.Key[1:], part.Value)
		}
	}
	return true
}

// Create implements registry.Importer.
func (im *importer) Create(claim directory.Claim, spawn *wire.Spawn) {
	s, dead := im.agents, im.agents.host.parts.Letters
	im.endTransfer()
	im.started = true
	if im.folders >= s.host.parts.Engine.Bounds.LargeBytes {
		im.header.StoredSize = uint64(im.folders)
	}
	if im.header.Protect.Replicated() {
		var letters []protect.Change
		for _, letter := range im.Letters {
			letter.ID = dead.NewID()
			letters = append(letters, protect.Change{Key: string(wire.LetterPart) + letter.ID, Value: wire.LetterFormat.Encode(&letter)})
		}
		im.found(claim, im.header, spawn.Policy, letters)
		return
	}
	for _, letter := range im.Letters {
		dead.Add(letter)
	}
	if a := im.volatile; a != nil {
		// All that is left is to put its keys in order.
		a.loader, a.arrival = &loader{}, a.engine.Now()
		a.install()
	} else {
		s.Load([]wire.Header{im.header})
	}
}
