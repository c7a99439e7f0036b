package registrytest

import (
	"cmp"
	"maps"
	"slices"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory/registry"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/engine/enginetest"
	"github.com/fpnode/fpnode/internal/wire"
)

// Site is a peer with a registry, whose registry.Names it is. It uses the peer's OnFrame and
// OnCommit, and leaves the other hooks free.
type Site struct {
	*enginetest.Peer
	Registry *registry.Registry
	// State is as it was read at the start, and is written with each commit.
	State wire.State
	// Held is what Holding reports. If the setup sets it, the test must call Begin.
	Held bool
	// Refusal, if set, answers every offer.
	Refusal *fault.Error

	// OnLoad is given each name that comes into memory, to build its other parts.
	OnLoad func(*Name)
	// Intercept sees each frame first, and reports whether it has taken it.
	Intercept func(from addmemory.Site, frame wire.Frame) bool
	// OnState brings State up to date for a commit.
	OnState func(awaited bool)

	cluster *Cluster
	names   map[string]*Name
}

// Restart is a crash. The site keeps what was synced, and goes through the setup again.
func (s *Site) Restart() {
	s.Peer.Restart()
	*s = Site{Peer: s.Peer, cluster: s.cluster}
	s.open()
}

func (s *Site) open() {
	s.names = map[string]*Name{}
	s.State = *cmp.Or(engine.Read(s.Engine, wire.StateKey, wire.StateFormat), &wire.State{})
	s.Registry = registry.Open(s.Engine, s.Roster, s, registry.Config{Inform: registry.InformLazy, Forgotten: s.State.Forgotten})
	s.OnFrame, s.OnCommit = s.receive, s.commit
	if s.cluster.setup != nil {
		s.cluster.setup(s)
	}
	if !s.Held {
		s.Begin()
	}
}

// Begin ends the hold, and loads every stored name.
func (s *Site) Begin() {
	s.Held = false
	s.Registry.Begin()
	for _, name := range s.storedNames("") {
		s.Name(name)
	}
}

func (s *Site) commit(writes []engine.Write, awaited bool) []engine.Write {
	s.State.Forgotten = s.Registry.Forgotten()
	if s.OnState != nil {
		s.OnState(awaited)
	}
	return append(s.Registry.Flush(writes), engine.Write{Key: []byte(wire.StateKey), Value: wire.StateFormat.Encode(&s.State)})
}

// Entry implements registry.Names.
func (s *Site) Entry(name string) *registry.Entry { return s.Name(name).Entry }

// Holding implements registry.Names.
func (s *Site) Holding() bool { return s.Held }

// Reconsider implements registry.Names.
func (s *Site) Reconsider() {
	s.Registry.Reconsider()
	for _, name := range slices.Sorted(maps.Keys(s.names)) {
		s.Entry(name).Reconsider()
		s.Entry(name).Moved()
	}
}

// pageNames is small, so that a few names fill several pages.
const pageNames = 2

// Page implements registry.Names.
func (s *Site) Page(after string, visit func(string, *wire.Record)) (last string) {
	names := s.storedNames(after)
	if len(names) >= pageNames {
		names, last = names[:pageNames], names[pageNames-1]
	}
	for _, name := range names {
		visit(name, s.Record(name))
	}
	return last
}

func (s *Site) storedNames(after string) (names []string) {
	s.Engine.Scan([]byte(wire.RecordPrefix), []byte(wire.RecordPrefix+after+"\x00"), func(key, _ []byte) (bool, error) {
		names = append(names, string(key[len(wire.RecordPrefix):]))
		return true, nil
	})
	return names
}

// Record is a name's, without loading the name.
func (s *Site) Record(name string) *wire.Record {
	if n := s.names[name]; n != nil {
		return n.record()
	}
	return cmp.Or(s.Synced(name), &wire.Record{})
}

// Synced is the record that a crash would leave, or nil.
func (s *Site) Synced(name string) *wire.Record {
	return engine.Read(s.Engine, wire.RecordPrefix+name, wire.RecordFormat)
}

func (s *Site) receive(from addmemory.Site, frame wire.Frame) {
	if s.Intercept != nil && s.Intercept(from, frame) {
		return
	}
	switch f := frame.(type) {
	case *wire.Offer:
		s.answerOffer(from, f)
	case *wire.Verdict:
		s.Entry(f.Name).ReceiveVerdict(from, f)
	case *wire.Ack:
		s.Entry(f.Name).ReceiveAck(from, f)
	case *wire.AckStored:
		s.Entry(f.Name).ReceiveAckStored(from, f)
	case *wire.Inform:
		s.Entry(f.Name).ReceiveInform(f.Memory)
	case *wire.Lookup:
		s.answerLookup(from, f)
	case *wire.Found:
		s.Entry(f.Name).ReceiveFound(from, f)
	case *wire.Propose:
		s.Entry(f.Name).ReceivePropose(from, f)
	case *wire.Vote:
		s.Entry(f.Name).ReceiveVote(from, f)
	case *wire.Create:
		s.Entry(f.Name).ReceiveCreate(from, f)
	case *wire.Created:
		s.Entry(f.Name).ReceiveCreated(f)
	case *wire.Register:
		s.Entry(f.Name).ReceiveRegister(from, f)
	case *wire.Registered:
		s.Entry(f.Name).ReceiveRegistered(from, f)
	default:
		s.Registry.Receive(from, frame)
	}
}

func (s *Site) answerOffer(from addmemory.Site, f *wire.Offer) {
	verdict := &wire.Verdict{Name: f.Name, ID: f.ID, Refusal: s.Refusal}
	if s.Refusal == nil {
		verdict.Permit = s.Entry(f.Name).GrantPermit()
	}
	s.Engine.Send(nil, from, verdict)
}

func (s *Site) answerLookup(from addmemory.Site, f *wire.Lookup) {
	var gate *engine.Gate
	if n := s.names[f.Name]; n != nil {
		gate = n.Unit.Gate()
	}
	s.Registry.AnswerLookup(from, f, s.Record(f.Name), gate)
}
