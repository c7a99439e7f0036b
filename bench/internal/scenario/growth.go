package scenario

import (
	"fmt"
	"maps"
	"strconv"
	"time"

	"github.com/fpnode/fpnode/bench/internal/load"
	"github.com/fpnode/fpnode/bench/internal/party"
	"github.com/fpnode/fpnode/bench/internal/results"
	"github.com/fpnode/fpnode/bench/internal/system"
	"github.com/fpnode/fpnode/node"
)

// windowBytes bounds the window of large messages.
const windowBytes = 32 * mib

func messageSize(s Scale) Scenario {
	scenario := Scenario{Sections: []Section{Growth}, Description: results.Description{
		Name: "message-size", Title: "Throughput by the size of a message",
		Columns: append([]results.Metric{results.Bandwidth}, messageColumns...),
		Plot:    results.Plot{X: "size of a message", LogX: true},
		About: fmt.Sprintf("As for throughput, with at most %d MiB in flight. The `memory` agent counts, and the `disk` agent "+
			"also keeps the last message, so steps that share a commit write one body.", windowBytes/mib),
	}}
	for _, protect := range unreplicated {
		for _, bytes := range s.messageBytes {
			plan := load.Plan{Bytes: bytes, InFlight: min(s.InFlight, windowBytes/bytes), Duration: s.brief()}
			label := point(fmt.Sprintf("%s-%s", protect, size(bytes)), string(protect), bytes, size(bytes))
			scenario.Cases = append(scenario.Cases, Case{Label: label, run: messages(agentAt(protect).Setup, plan)})
		}
	}
	return scenario
}

func agentSize(s Scale) Scenario {
	scenario := Scenario{Sections: []Section{Growth}, Description: results.Description{
		Name: "agent-size", Title: "A move by the size of the agent", Columns: moveColumns,
		Plot:  results.Plot{X: "size of the agent", LogX: true, LogY: true},
		About: "A `disk` agent of random bytes, in folders of up to 1 MiB, moves between two hosts. " + aboutMoves,
	}}
	for _, bytes := range s.agentBytes {
		scenario.Cases = append(scenario.Cases, Case{
			Label: point(size(bytes), "disk", bytes, size(bytes)),
			run:   moves(system.Layout{Hosts: 2}, bytes, s.brief()),
		})
	}
	return scenario
}

func peerCount(s Scale) Scenario {
	scenario := Scenario{Sections: []Section{Growth}, once: true, Description: results.Description{
		Name: "peer-count", Title: "A cluster by its peers", Plot: results.Plot{X: "peers"},
		Columns: []results.Metric{results.Rate, results.Frames, results.Forming, results.Resident, results.IdleCPU, results.IdleFrames},
		About: "Real peers, each a process, join one after another and share this machine's cores. Memory, CPU (of one core) and " +
			"frames a second are the means for one peer of the idle cluster. One peer then sends in turn to a `disk` agent on each of the others.",
	}}
	for _, peers := range s.peers {
		name := strconv.Itoa(peers)
		plan := load.Plan{Bytes: payload, InFlight: s.InFlight, Duration: s.Duration}
		scenario.Cases = append(scenario.Cases, Case{Label: point(name, "disk", peers, name), run: mesh(peers, plan)})
	}
	return scenario
}

func mesh(peers int, plan load.Plan) trial {
	layout := agentAt(node.Disk)
	layout.Hosts, layout.Agents.Count, layout.Spread = peers-1, peers-1, true
	return func(g *party.Group) (results.Sample, error) {
		start := time.Now()
		cluster, err := layout.Start(g)
		if err != nil {
			return nil, err
		}
		forming := time.Since(start)
		atRest, err := idleCosts(g, cluster, plan.Duration)
		if err != nil {
			return nil, err
		}
		sample, err := send(g, cluster, plan, cluster.Drive)
		if err != nil {
			return nil, err
		}
		maps.Copy(sample, atRest)
		sample[results.Forming] = forming.Seconds()
		return sample, nil
	}
}

// idleCosts lets the joins die down for the duration, and then watches for as long.
func idleCosts(g *party.Group, cluster *system.Cluster, duration time.Duration) (results.Sample, error) {
	if err := g.Rest(duration); err != nil {
		return nil, err
	}
	peers := cluster.Peers()
	_, each, err := observe(g, cluster, func() (load.Result, error) {
		return load.Result{Count: uint64(len(peers))}, g.Rest(duration)
	})
	if err != nil {
		return nil, err
	}
	sample := results.Sample{
		results.IdleCPU:    100 * each[results.CPU] / in(time.Microsecond, duration),
		results.IdleFrames: each[results.Frames] / duration.Seconds(),
	}
	for _, peer := range peers {
		memory, err := peer.Memory()
		if err != nil {
			return nil, err
		}
		sample[results.Resident] += float64(memory.Resident) / mib / float64(len(peers))
	}
	return sample, nil
}
