package scenario

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/fpnode/fpnode/bench/internal/load"
	"github.com/fpnode/fpnode/bench/internal/party"
	"github.com/fpnode/fpnode/bench/internal/results"
	"github.com/fpnode/fpnode/bench/internal/system"
	"github.com/fpnode/fpnode/node"
)

var moveColumns = []results.Metric{results.P50Millis, results.P99Millis, results.CPU, results.Syncs, results.Frames}

const aboutMoves = "Each move goes to a peer that has no copy, and is timed as a call of Move from a peer that it never visits."

func point(name, series string, x int, tick string) results.Label {
	return results.Label{Name: name, Series: series, X: float64(x), Tick: tick}
}

// moves is the trial of an agent of some size that goes round all the hosts.
func moves(layout system.Layout, bytes int, duration time.Duration) trial {
	layout.Spec.Kind = cmp.Or(layout.Spec.Kind, system.Journal)
	return func(g *party.Group) (results.Sample, error) {
		cluster, err := layout.Start(g)
		if err != nil {
			return nil, err
		}
		// One lap opens the links, and puts the group behind the agent.
		if _, err := cluster.Walk(system.Walk{Ring: layout.Hosts, Least: layout.Hosts}); err != nil {
			return nil, err
		}
		sent, err := cluster.Fill(system.InFolders(bytes))
		if err != nil {
			return nil, err
		}
		_, sample, err := journeys(g, cluster, cluster.Walk, system.Walk{Ring: layout.Hosts, Duration: duration, Least: 2})
		if err != nil {
			return nil, err
		}
		return sample, verify(cluster, sent)
	}
}

func journeys(g *party.Group, cluster *system.Cluster, travel func(system.Walk) (load.Result, error), walk system.Walk) (count uint64, _ results.Sample, _ error) {
	result, sample, err := observe(g, cluster, func() (load.Result, error) { return travel(walk) })
	if err != nil {
		return 0, nil, err
	}
	sample[results.P50Millis], sample[results.P99Millis] = in(time.Millisecond, result.P50), in(time.Millisecond, result.P99)
	return result.Count, sample, nil
}

func guards(s Scale) Scenario {
	most := slices.Max(s.guards)
	scenario := Scenario{Sections: []Section{Papers}, Description: results.Description{
		Name: "guards", Title: "A move by its rear guards", Columns: moveColumns, Plot: results.Plot{X: "rear guards"},
		About: fmt.Sprintf("An agent of 1 KiB goes round %d hosts, with N=%d. With no guards it is a `disk` agent. %s", most+2, most, aboutMoves),
	}}
	for _, count := range s.guards {
		layout := system.Layout{Hosts: most + 2, Redundancy: most, Spec: node.Spec{Protect: node.Guarded, Guards: count}}
		if count == 0 {
			layout.Spec.Protect = node.Disk
		}
		name := strconv.Itoa(count)
		scenario.Cases = append(scenario.Cases, Case{Label: point(name, "fpnode", count, name), run: moves(layout, kib, s.brief())})
	}
	return scenario
}

// luggage is the size of the agent in the paper on lazy replication.
const luggage = 100_000

func stages(s Scale) Scenario {
	most := slices.Max(s.replicas)
	scenario := Scenario{Sections: []Section{Papers}, Description: results.Description{
		Name: "stages", Title: "A tour by its replicas", Columns: moveColumns, Plot: results.Plot{X: "replicas"},
		About: fmt.Sprintf("An agent of 100 KB makes %d stages by itself among %d hosts, with N=%d. The figures are for a whole tour. "+
			"A stage changes a count and moves to a peer that has no copy. It does no other work, so nothing hides the replication, "+
			"whereas the paper's stages slept for a second. One replica is a `disk` agent. "+
			"Of 2k+1 replicas, k are pinned or none; pinned witnesses are off the route.", s.stages, most+1, most-1),
	}}
	for _, replicas := range s.replicas {
		name := strconv.Itoa(replicas)
		layout := system.Layout{Hosts: most + 1, Redundancy: most - 1, Spec: node.Spec{Kind: system.Tourist}}
		walk := system.Walk{Ring: layout.Hosts, Stages: s.stages, Duration: s.brief()}
		if replicas > 1 {
			layout.Spec.Protect, layout.Spec.Replicas = node.Quorum, replicas
		}
		scenario.Cases = append(scenario.Cases, Case{Label: point(name, "witnesses follow", replicas, name), run: tours(layout, walk)})
		if replicas == 1 {
			continue
		}
		for range replicas / 2 {
			walk.Ring--
			layout.Spec.Witnesses = append(layout.Spec.Witnesses, system.HostName(walk.Ring))
		}
		scenario.Cases = append(scenario.Cases, Case{Label: point(name+"-pinned", "witnesses pinned", replicas, name), run: tours(layout, walk)})
	}
	return scenario
}

func tours(layout system.Layout, walk system.Walk) trial {
	return func(g *party.Group) (results.Sample, error) {
		cluster, err := layout.Start(g)
		if err != nil {
			return nil, err
		}
		sent, err := cluster.Fill(system.InFolders(luggage))
		if err != nil {
			return nil, err
		}
		// One lap opens the links, and puts the group behind the agent.
		if _, err := cluster.Tour(system.Walk{Ring: walk.Ring, Stages: walk.Ring}); err != nil {
			return nil, err
		}
		count, sample, err := journeys(g, cluster, cluster.Tour, walk)
		if err != nil {
			return nil, err
		}
		return sample, verify(cluster, sent+uint64(walk.Ring)+count*uint64(walk.Stages))
	}
}
