package system

import (
	"github.com/fpnode/fpnode/bench/internal/party"
	"github.com/fpnode/fpnode/directory/registry"
	"github.com/fpnode/fpnode/internal/sim"
	"github.com/fpnode/fpnode/node"
)

// simulationSeed is the default of fpnode sim, so that it prints the same counts.
const simulationSeed = 1

// Simulation is one inform mode of what fpnode sim --sites measures.
type Simulation struct {
	Sites, Redundancy int
	Inform            node.Inform
}

type simulator struct{}

var simulate = party.Define(func(_ *simulator, s Simulation) ([]sim.Cost, error) {
	return sim.Measure(simulationSeed, s.Sites, s.Redundancy, registry.InformMode(s.Inform))
})

// Run returns the cost of a message by each route.
func (s Simulation) Run(g *party.Group) (costs []sim.Cost, _ error) {
	p, err := g.Start("simulator")
	if err != nil {
		return nil, err
	}
	_, err = g.Measure(func() (err error) {
		costs, err = simulate.On(p, s)
		return err
	})
	return costs, err
}
