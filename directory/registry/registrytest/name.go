package registrytest

import (
	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/directory/registry"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/replica/protect"
	"github.com/fpnode/fpnode/internal/wire"
)

// Name is what a site has in memory for one name.
type Name struct {
	Unit  *engine.Unit
	Entry *registry.Entry
	// Rest is the other parts' share of the record: first as it was read, and then as it is
	// to be written. Its Entry is not kept up to date.
	Rest wire.Record

	// Env and Group are the entry's, and may be replaced at any time. To change a few
	// methods, embed the old value in the new.
	registry.Env
	registry.Group
	// OnAdvance follows the entry's Advance.
	OnAdvance func()
	// OnFlush appends the other parts' writes, ahead of the record's.
	OnFlush func([]engine.Write) []engine.Write
	// OnRecord brings Rest up to date, whenever the record is read or written.
	OnRecord func()
}

// Name finds or loads a name.
func (s *Site) Name(name string) *Name {
	if n := s.names[name]; n != nil {
		return n
	}
	n := &Name{Rest: *s.Record(name), Group: noGroup{}}
	n.Env = plainEnv{n}
	n.Unit = s.Engine.NewUnit(name, owner{n})
	n.Entry = s.Registry.NewEntry(n.Unit, n.Rest.Entry, n, n)
	s.names[name] = n
	n.Unit.SetStored(s.Synced(name) != nil)
	n.Unit.Touch()
	if s.OnLoad != nil {
		s.OnLoad(n)
	}
	return n
}

func (n *Name) record() *wire.Record {
	if n.OnRecord != nil {
		n.OnRecord()
	}
	record := n.Rest
	record.Entry = n.Entry.Stored()
	return &record
}

// Move takes an agent that is only a header to another site, as if its image had gone there.
func (s *Site) Move(name string, to *Site) {
	here, there := s.Name(name), to.Name(name)
	there.Entry.ReceiveAgent(here.Entry.MigrateAgent())
	here.Rest.Agents, there.Rest.Agents = nil, here.Rest.Agents
	here.Unit.Save()
	there.Entry.Arrived()
}

// Stop ends such an agent.
func (s *Site) Stop(name string) {
	n := s.Name(name)
	n.Rest.Agents = nil
	n.Entry.End(n.Entry.Stay().Birth, false, n.Entry.Memory())
}

// owner is a name as its unit sees it.
type owner struct{ *Name }

func (n owner) Advance() {
	n.Entry.Advance()
	if n.OnAdvance != nil {
		n.OnAdvance()
	}
}

func (n owner) Flush(writes []engine.Write) []engine.Write {
	if n.OnFlush != nil {
		writes = n.OnFlush(writes)
	}
	n.Entry.PlanReview()
	write := engine.Write{Key: []byte(wire.RecordPrefix + n.Unit.Name)}
	if value := wire.RecordFormat.Encode(n.record()); len(value) > 0 {
		write.Value = value
	}
	n.Unit.SetStored(write.Value != nil)
	return append(writes, write)
}

// plainEnv is that of a name with no other parts.
type plainEnv struct{ n *Name }

func (e plainEnv) Wake()                 { e.n.Unit.Touch() }
func (e plainEnv) InUse() bool           { return e.Holds() != 0 }
func (e plainEnv) Holds() uint64         { return e.n.record().Holds() }
func (plainEnv) BoundBirth() uint64      { return 0 }
func (plainEnv) TakeBack(uint64, string) {}

func (e plainEnv) Destination(birth uint64) (addmemory.Site, bool) { return 0, e.Holds() == birth }

func (e plainEnv) Create(claim directory.Claim, spawn *wire.Spawn) {
	e.n.Rest.Agents = append(e.n.Rest.Agents, wire.Header{Birth: claim.Birth, Kind: spawn.Spec.Kind, Protect: spawn.Spec.Protect})
}

type noGroup struct{}

func (noGroup) Stay() *protect.Stay         { return nil }
func (noGroup) Joining() *protect.Stay      { return nil }
func (noGroup) Founded() (enough, all bool) { return true, true }
func (noGroup) Poll(addmemory.Site)         {}
func (noGroup) Supersede(addmemory.Counter) {}
