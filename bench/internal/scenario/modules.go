package scenario

import (
	"fmt"

	"github.com/fpnode/fpnode/bench/internal/load"
	"github.com/fpnode/fpnode/bench/internal/party"
	"github.com/fpnode/fpnode/bench/internal/results"
	"github.com/fpnode/fpnode/bench/internal/system"
	"github.com/fpnode/fpnode/node"
)

// builds is the two ways to run one handler.
var builds = []struct{ name, kind string }{{"compiled-in", system.Counter}, {"module", system.Module}}

const aboutBuilds = "One handler in Go, which counts its messages, is compiled into the peer or built as a WebAssembly module."

func moduleStep(s Scale) Scenario {
	scenario := Scenario{Sections: []Section{Modules}, Description: results.Description{
		Name: "module-step", Title: "A module's step",
		Columns: []results.Metric{results.Rate, results.P50, results.P99, results.CPU},
		About: fmt.Sprintf("%s Another peer keeps %s messages of %d bytes in flight to one `memory` agent, or in the `lone` cases one.",
			aboutBuilds, results.Whole(s.InFlight), payload),
	}}
	for _, build := range builds {
		layout := system.Layout{Hosts: 1, Spec: node.Spec{Kind: build.kind, Protect: node.Memory}}
		scenario.Cases = append(scenario.Cases,
			Case{results.Label{Name: build.name}, true, messages(layout.Setup, load.Plan{Bytes: payload, InFlight: s.InFlight, Duration: s.Duration})},
			Case{results.Label{Name: build.name + "-lone"}, false, messages(layout.Setup, load.Plan{Bytes: payload, InFlight: 1, Duration: s.brief()})})
	}
	return scenario
}

func moduleMove(s Scale) Scenario {
	scenario := Scenario{Sections: []Section{Modules}, Description: results.Description{
		Name: "module-move", Title: "A module's move", Columns: moveColumns,
		About: aboutBuilds + " A `disk` agent moves between two hosts. A first move is one to a host that has never seen " +
			"the agent, and so must fetch and compile a module.",
	}}
	for _, build := range builds {
		layout := system.Layout{Hosts: 2, Spec: node.Spec{Kind: build.kind}}
		scenario.Cases = append(scenario.Cases,
			Case{Label: results.Label{Name: build.name}, run: moves(layout, payload, s.brief())},
			Case{Label: results.Label{Name: build.name + "-first"}, run: firstMove(layout)})
	}
	return scenario
}

func firstMove(layout system.Layout) trial {
	return func(g *party.Group) (results.Sample, error) {
		cluster, err := layout.Start(g)
		if err != nil {
			return nil, err
		}
		sent, err := cluster.Fill(system.InFolders(payload))
		if err != nil {
			return nil, err
		}
		_, sample, err := journeys(g, cluster, cluster.Walk, system.Walk{Ring: layout.Hosts, Least: 1})
		if err != nil {
			return nil, err
		}
		return sample, verify(cluster, sent)
	}
}

func moduleIdle(s Scale) Scenario {
	scenario := crowds("module-idle", results.Whole(s.manyAgents)+" idle agents of one module", Modules, s.rest)
	scenario.About = fmt.Sprintf("%s A lone peer spawns `disk` agents, and sends each one message. %s", aboutBuilds, aboutRest(s.rest))
	for _, build := range builds {
		scenario.Cases = append(scenario.Cases, Case{
			Label: results.Label{Name: build.name},
			run:   crowd(system.Growth{Kind: build.kind, Agents: s.manyAgents}, s.rest),
		})
	}
	return scenario
}
