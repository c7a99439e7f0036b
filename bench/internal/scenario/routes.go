package scenario

import (
	"fmt"
	"strconv"

	"github.com/fpnode/fpnode/bench/internal/party"
	"github.com/fpnode/fpnode/bench/internal/results"
	"github.com/fpnode/fpnode/bench/internal/system"
	"github.com/fpnode/fpnode/bench/internal/target"
	"github.com/fpnode/fpnode/node"
)

func routes(s Scale) Scenario {
	scenario := simulated("routes", s.sites, s.redundancies)
	scenario.Sections, scenario.Plot = []Section{Papers}, results.Plot{X: "N"}
	return scenario
}

func manySites(s Scale) Scenario {
	scenario := simulated("many-sites", s.mostSites, []int{target.Redundancy})
	scenario.Sections = []Section{Long}
	return scenario
}

func simulated(name string, sites int, redundancies []int) Scenario {
	scenario := Scenario{once: true, slow: true, Description: results.Description{
		Name: name, Title: fmt.Sprintf("Routes among %s simulated sites", results.Whole(sites)),
		Columns: []results.Metric{results.Hops, results.HopsAgain, results.Copies, results.Frames},
		About: "Cases are named by N, inform mode and route. An agent makes five random moves for each site, and then up to 100 sites " +
			"send to it twice. Copies are the frames that carried the first message; frames include lookups and the receipt. " +
			"These are exact counts from the simulator, as `fpnode sim --sites` prints them.",
	}}
	for _, n := range redundancies {
		for _, inform := range []node.Inform{node.InformOff, node.InformLazy, node.InformEager} {
			scenario.Cases = append(scenario.Cases, routeCases(system.Simulation{Sites: sites, Redundancy: n, Inform: inform})...)
		}
	}
	return scenario
}

// routeCases share one simulation, which tries every route.
func routeCases(simulation system.Simulation) (cases []Case) {
	samples := map[node.Route]results.Sample{}
	for _, route := range []node.Route{node.Simple, node.Failover, node.Flood} {
		label := results.Label{Name: fmt.Sprintf("n%d-%s-%s", simulation.Redundancy, simulation.Inform, route)}
		if route == node.Failover {
			label = point(label.Name, fmt.Sprintf("failover, inform %s", simulation.Inform), simulation.Redundancy, strconv.Itoa(simulation.Redundancy))
		}
		cases = append(cases, Case{Label: label, run: func(g *party.Group) (results.Sample, error) {
			if len(samples) == 0 {
				costs, err := simulation.Run(g)
				if err != nil {
					return nil, err
				}
				for _, c := range costs {
					samples[c.Route] = results.Sample{results.Hops: c.Hops, results.HopsAgain: c.RepeatHops, results.Copies: c.Batches, results.Frames: c.Frames}
				}
			}
			return samples[route], nil
		}})
	}
	return cases
}
