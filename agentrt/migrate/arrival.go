package migrate

import (
	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory/registry"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/internal/wire"
)

// Port is where the agents of one name leave this site, and reach it.
type Port struct{ port }

// port is what a name's movers share with its Port.
type port struct {
	migrator *Migrator
	engine   *engine.Engine
	roster   *members.Roster
	unit     *engine.Unit
	entry    *registry.Entry
}

// NewPort is for a name that has just come into memory.
func (g *Migrator) NewPort(unit *engine.Unit, entry *registry.Entry) *Port {
	return &Port{port{migrator: g, engine: g.engine, roster: g.roster, unit: unit, entry: entry}}
}

// ReceiveOffer says whether this site can take an agent, from a move or a spawn.
func (p *Port) ReceiveOffer(from addmemory.Site, f *wire.Offer) {
	verdict := p.judge(from, f)
	if verdict.Undecided() {
		p.migrator.code.Postpone(from, f)
	}
	p.engine.Send(p.unit.Gate(), from, verdict)
}

// judge decides whether this site takes an agent. If its image has been sent,
// a refusal is stored, so that no late copy is taken after the source has
// resumed the agent.
func (p *Port) judge(from addmemory.Site, f *wire.Offer) *wire.Verdict {
	verdict := &wire.Verdict{Name: p.unit.Name, ID: f.ID, Arrival: f.Arrival}
	sent := f.Arrival.Birth != 0
	switch {
	case sent && p.entry.Received(f.Arrival):
		verdict.Stored = true
		if known := p.entry.Whereabouts(); len(known) > 0 {
			verdict.Stay = known[0]
		}
	case p.roster.Phase() != members.Serving:
		verdict.Refusal = fault.New(fault.Unavailable, "peer %s is being drained or stopped, and takes no agents until it restarts", p.roster.Self().Name)
	case p.roster.Full(p.engine.Self.Site):
		verdict.Refusal = p.roster.NoRoom(p.engine.Self.Site)
	case sent && (f.Recall || p.entry.Refuses(f.Arrival)):
		verdict.Refusal = fault.New(fault.MoveRefused, "peer %s has turned this move down", p.roster.Self().Name)
	default:
		found := p.migrator.code.Find(f.Kind, from)
		verdict.Refusal = found.Err
		if found.Kind != nil {
			verdict.Permit = p.entry.GrantPermit()
		}
	}
	if sent && verdict.Refusal != nil && p.entry.Refuse(f.Arrival) {
		p.unit.Save()
	}
	return verdict
}

// Admits reports whether an image, or a piece of it, may be taken. Otherwise it tells the source why not.
func (p *Port) Admits(from addmemory.Site, f *wire.Image) bool {
	verdict := p.judge(from, &wire.Offer{Kind: f.Header.Kind, Arrival: f.Migration.Arrival()})
	admitted := verdict.Permit != 0 && verdict.Permit == f.Permit
	if !admitted {
		p.engine.Send(p.unit.Gate(), from, verdict)
	}
	return admitted
}

// ReceiveImage is the paper's receive_agent. unpack makes room for the agent, and returns
// what starts it, or nil if it cannot be taken.
func (p *Port) ReceiveImage(from addmemory.Site, f *wire.Image, unpack func(*wire.Image) (start func())) {
	if !p.Admits(from, f) {
		return
	}
	start := unpack(f)
	if start == nil {
		return
	}
	if f.Born.Birth == f.Header.Birth {
		p.entry.LearnBirth(f.Born)
	}
	p.entry.ReceiveAgent(f.Migration)
	p.engine.Counters.Arrivals++
	start()
}
