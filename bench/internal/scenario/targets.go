package scenario

import (
	"fmt"
	"syscall"
	"time"

	"github.com/fpnode/fpnode/bench/internal/load"
	"github.com/fpnode/fpnode/bench/internal/party"
	"github.com/fpnode/fpnode/bench/internal/results"
	"github.com/fpnode/fpnode/bench/internal/system"
	"github.com/fpnode/fpnode/bench/internal/target"
	"github.com/fpnode/fpnode/node"
)

// unreplicated is the levels at which growth is measured.
var unreplicated = []node.Protection{node.Memory, node.Disk}

func moving(s Scale) Scenario {
	scenario := Scenario{Description: results.Description{
		Name: "moving", Title: "Messages to a moving agent",
		Columns: []results.Metric{results.Rate, results.MoveRate, results.P50, results.P99, results.Frames},
		About: fmt.Sprintf("As for throughput, while the sender also moves the agent between two hosts %d times a second.",
			target.MovesPerSecond),
	}}
	plan := load.Plan{Bytes: payload, InFlight: s.InFlight, Duration: s.Duration}
	for _, protect := range unreplicated {
		layout := agentAt(protect)
		layout.Hosts = 2
		scenario.Cases = append(scenario.Cases,
			Case{results.Label{Name: string(protect) + "-at-rest"}, true, messages(layout.Setup, plan)},
			Case{results.Label{Name: string(protect) + "-moving"}, true, whileMoving(layout, plan)})
	}
	return scenario
}

func whileMoving(layout system.Layout, plan load.Plan) trial {
	return func(g *party.Group) (results.Sample, error) {
		cluster, err := layout.Start(g)
		if err != nil {
			return nil, err
		}
		var run system.MovingResult
		sample, err := send(g, cluster, plan, func(plan load.Plan) (_ load.Result, err error) {
			run, err = cluster.DriveMoving(system.Moving{Plan: plan, Ring: layout.Hosts, Period: time.Second / target.MovesPerSecond})
			return run.Messages, err
		})
		if err != nil {
			return nil, err
		}
		sample[results.MoveRate] = float64(run.Moves) / plan.Duration.Seconds()
		return sample, nil
	}
}

func protectedMoves(s Scale) Scenario {
	const hosts = 4
	move := func(name string, spec node.Spec) Case {
		return Case{results.Label{Name: name}, true, moves(system.Layout{Hosts: hosts, Spec: spec}, kib, s.brief())}
	}
	return Scenario{
		Description: results.Description{
			Name: "moves", Title: "A protected move", Columns: moveColumns,
			About: fmt.Sprintf("An agent of 1 KiB goes round %d hosts. %s", hosts, aboutMoves),
		},
		Cases: []Case{
			move("disk", node.Spec{Protect: node.Disk}),
			move("two-guards", node.Spec{Protect: node.Guarded, Guards: 2}),
			move("quorum", node.Spec{Protect: node.Quorum, Replicas: 3}),
		},
	}
}

func directory() Scenario {
	layout := agentAt(node.Disk)
	layout.Hosts, layout.Redundancy = 2*target.Redundancy, target.Redundancy
	return Scenario{
		once: true,
		Description: results.Description{
			Name: "directory", Title: "Acks and hops", Columns: []results.Metric{results.Acks, results.Hops, results.HopsAgain},
			About: fmt.Sprintf("An agent goes round %d real hosts, with N=%d. Each time that it has made N+1 moves, "+
				"a peer that took no part in them sends to it twice.", layout.Hosts, layout.Redundancy),
		},
		Cases: []Case{{results.Label{Name: "disk"}, true, acksAndHops(layout)}},
	}
}

func acksAndHops(layout system.Layout) trial {
	const rounds = 4
	return func(g *party.Group) (results.Sample, error) {
		cluster, err := layout.Start(g)
		if err != nil {
			return nil, err
		}
		// The first round fills the agent's memory of sites, and is not counted.
		if _, _, err := chase(cluster, layout.Redundancy+1); err != nil {
			return nil, err
		}
		before, err := cluster.Counts()
		if err != nil {
			return nil, err
		}
		sample := results.Sample{}
		for range rounds {
			first, again, err := chase(cluster, layout.Redundancy+1)
			if err != nil {
				return nil, err
			}
			sample[results.Hops] += float64(first) / rounds
			sample[results.HopsAgain] += float64(again) / rounds
		}
		after, err := cluster.Counts()
		if err != nil {
			return nil, err
		}
		sample[results.Acks] = float64(after.Acks-before.Acks) / float64(rounds*(layout.Redundancy+1))
		return sample, verify(cluster, 2*(rounds+1))
	}
}

// chase moves the agent, and returns the hops of the next two messages to it.
func chase(cluster *system.Cluster, moves int) (first, again int, err error) {
	for range moves {
		if err := cluster.MoveUnseen(); err != nil {
			return 0, 0, err
		}
	}
	if first, err = cluster.Hops(payload); err != nil {
		return 0, 0, err
	}
	again, err = cluster.Hops(payload)
	return first, again, err
}

func failover(s Scale) Scenario {
	return Scenario{
		once: s.quick,
		Description: results.Description{
			Name: "failover", Title: "The pause when a host fails", Columns: []results.Metric{results.Pause},
			About: "The host of a quorum of three gets SIGKILL, or SIGSTOP, which leaves its connections open and silent. " +
				"The pause is from the signal until a sender, which has a message in flight, gets a receipt from another host. " +
				fmt.Sprintf("In `killed-many` the host has %s such agents, and the pause ends with the last one's receipt.", results.Whole(s.manyAgents)),
		},
		Cases: []Case{
			{results.Label{Name: "killed"}, true, outage(syscall.SIGKILL, 1)},
			{results.Label{Name: "silent"}, true, outage(syscall.SIGSTOP, 1)},
			{results.Label{Name: "killed-many"}, true, outage(syscall.SIGKILL, s.manyAgents)},
		},
	}
}

func outage(signal syscall.Signal, agents int) trial {
	layout := agentAt(node.Quorum)
	layout.Agents.Count = agents
	return func(g *party.Group) (results.Sample, error) {
		cluster, err := layout.Start(g)
		if err != nil {
			return nil, err
		}
		warm, err := cluster.Drive(load.Plan{Bytes: payload, InFlight: 1, Duration: 200 * time.Millisecond})
		if err != nil {
			return nil, err
		}
		if err := verify(cluster, warm.Count); err != nil {
			return nil, err
		}
		cluster.Hosts[0].Doomed = true
		var seen system.Outage
		_, err = g.Measure(func() (err error) {
			seen, err = cluster.FailHost(signal, payload)
			return err
		})
		if err != nil {
			return nil, err
		}
		return results.Sample{results.Pause: seen.Pause.Seconds()}, compare(warm.Count+seen.Sent, seen.Handled)
	}
}
