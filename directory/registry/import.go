package registry

import (
	"slices"

	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/internal/wire"
)

// Importer has the state that the agent of a bid starts with. It is at the claim's origin.
type Importer interface {
	// Stage is told, again and again, that the claim is chosen. Create follows once it is ready.
	Stage(directory.Claim) (ready bool)
	// Create stands in for that of the Env.
	Create(directory.Claim, *wire.Spawn)
}

// start has the agent of a chosen claim started here, and reports whether that is settled.
// An import that has been given up, as it is by a crash, must not leave an empty agent.
func (n *Entry) start(claim directory.Claim, spawn *wire.Spawn) (settled bool) {
	create := n.env.Create
	if spawn.Imported {
		i := slices.IndexFunc(n.proposers, func(p *Proposer) bool { return p.bid.ID == claim.ID && p.bid.Importer != nil })
		if i < 0 {
			n.EndUnborn(claim)
			return true
		}
		importer := n.proposers[i].bid.Importer
		if !importer.Stage(claim) {
			return false
		}
		create = importer.Create
	}
	n.LearnBirth(claim)
	n.stored.Tables.Create(n.engine.Self, claim)
	create(claim, spawn)
	n.Publish(claim.Backups...)
	n.Arrived()
	return true
}

// EndUnborn ends a chosen claim whose agent was to start here, and never will. The name is then as
// it was: if that were free in place of lost, a message could spawn an empty agent there.
func (n *Entry) EndUnborn(claim directory.Claim) {
	n.LearnBirth(claim)
	end := wire.SpawnOf(claim).Loss
	if !end.Lost {
		end.Site = n.engine.Self.Site
	}
	end.Birth = claim.Birth
	n.LearnEnd(end)
	n.Publish()
}
