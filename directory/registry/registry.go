package registry

import (
	"slices"
	"strings"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/internal/wire"
)

// InformMode is when a host tells other sites where its agent is, beyond the
// acks that the directory needs.
type InformMode string

// The inform modes.
const (
	InformOff   InformMode = "off"
	InformLazy  InformMode = "lazy"
	InformEager InformMode = "eager"
)

// Config is what a registry is told when it starts.
type Config struct {
	// Founder is set, at every start, for the peer that founded the cluster.
	Founder bool
	Inform  InformMode
	// Forgotten is as the site last stored it.
	Forgotten wire.Forgotten
}

// Names is all the names that a site has, in memory or in its store.
type Names interface {
	// Entry loads a name.
	Entry(name string) *Entry
	// Page visits the next records in order of name, and loads none. It returns the last
	// name, or "" after the last page.
	Page(after string, visit func(name string, r *wire.Record)) (last string)
	// Holding reports whether the store may be an older copy, and so must not be acted on.
	Holding() bool
	// Reconsider has every name try again what it waits for.
	Reconsider()
}

// Registry is what the entries of one site share.
type Registry struct {
	engine *engine.Engine
	roster *members.Roster
	names  Names
	inform InformMode

	views     views
	forgotten wire.Forgotten
	// highRound is the highest floor of any registrar that has voted, which spares
	// the next spawn a ballot that is too low.
	highRound uint64
}

// Open reads the views from the store.
func Open(e *engine.Engine, roster *members.Roster, names Names, cfg Config) *Registry {
	r := &Registry{engine: e, roster: roster, names: names, inform: cfg.Inform, forgotten: cfg.Forgotten}
	r.views.open(r, cfg.Founder)
	return r
}

// Forgotten stands in for the entries that were erased. It must be stored with each commit.
func (r *Registry) Forgotten() wire.Forgotten { return r.forgotten }

// AnswerLookup answers from a record, so that the name need not be loaded. The gate
// is that of a name that is in memory.
func (r *Registry) AnswerLookup(from addmemory.Site, f *wire.Lookup, record *wire.Record, gate *engine.Gate) {
	r.engine.Send(gate, from, &wire.Found{
		Name: f.Name, Round: f.Round, View: r.roster.View().ID,
		Registration: record.Registration, Pointers: r.whereabouts(&record.Entry),
		Claimed: record.Acceptor.Claim.Birth, Holds: record.Holds(), Keeps: record.Keeps(),
	})
}

// Concerns reports whether the state of the cluster gives an entry something to do.
func (r *Registry) Concerns(name string, record *wire.Record) bool {
	if record.Tables.Present {
		recruit, _ := r.recruit(name, record.Tables.Pres)
		return recruit != 0
	}
	return r.stranded(record.Tables.Loc) || record.TrailEnds() || r.lacksReview(name, &record.Entry)
}

// recruit is Roster.Recruit. Without inform, the paper's rules alone change a memory.
func (r *Registry) recruit(name string, memory addmemory.Memory) (recruit, gone addmemory.Site) {
	if r.inform == InformOff {
		return 0, 0
	}
	return r.roster.Recruit(name, memory)
}

// stranded reports whether the newest of some pointers leads out of the cluster.
func (r *Registry) stranded(pointers addmemory.Memory) bool {
	return len(pointers) > 0 && r.roster.Left(pointers[0].Site)
}

// whereabouts is what a site can tell another of where an agent is or was.
func (r *Registry) whereabouts(entry *wire.Entry) addmemory.Memory {
	t := &entry.Tables
	if t.Mob.Birth != t.Birth() || t.Mob.Birth <= entry.Registration.Ended() {
		return t.Loc
	}
	return addmemory.Add(len(t.Loc)+1, t.SendAck(r.engine.Self), t.Loc)
}

// knowledge is whereabouts, with the agent's memory if it is here.
func (r *Registry) knowledge(entry *wire.Entry) addmemory.Memory {
	if entry.Tables.Present {
		return entry.Tables.Inform(r.engine.Self)
	}
	return r.whereabouts(entry)
}

// informs reports whether the registrars are kept told where an entry's agent is. A
// guard depends on that, whatever the mode.
func (r *Registry) informs(entry *wire.Entry) bool {
	return r.inform != InformOff || mayHaveReplicas(entry)
}

// registers reports whether this site is one of a name's current registrars.
func (r *Registry) registers(name string) bool {
	return slices.Contains(r.registrars(name), r.engine.Self.Site)
}

func (r *Registry) registrars(name string) []addmemory.Site {
	return directory.Registrars(name, r.roster.View().Members, r.engine.Self.N)
}

// noMajority explains why a name can be neither granted nor declared unused.
func (r *Registry) noMajority(name string, registrars []addmemory.Site) *fault.Error {
	down := r.roster.Names(slices.DeleteFunc(slices.Clone(registrars), r.roster.Alive))
	return fault.New(fault.Unavailable, "too few of the peers that register the name %q are answering; restart or forget %s",
		name, strings.Join(down, ", "))
}
