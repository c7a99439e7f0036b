// Package target sets results against fpnode's goals, and beside the papers'.
package target

import (
	"fmt"
	"math"
	"slices"

	"github.com/fpnode/fpnode/bench/internal/results"
)

// The conditions that the targets name.
const (
	MovesPerSecond = 10
	Redundancy     = 3
	idleAgents     = 1_000_000
	targets        = 18
)

// Bound says on which side of its goal a value should be.
type Bound string

// The bounds.
const (
	AtLeast Bound = "at least"
	AtMost  Bound = "at most"
)

// Verdict is one entry for a target. A target can have several.
type Verdict struct {
	Name   string  `json:"name"`
	Value  float64 `json:"value"`
	Goal   float64 `json:"goal"`
	Met    bool    `json:"met"`
	Bound  Bound   `json:"bound"`
	Target int     `json:"target"`
	// Caveat says how the run fell short of the target's conditions. The target is
	// then not met, whatever the value.
	Caveat string `json:"caveat,omitempty"`
}

// medians looks up a metric's median by case. It gives NaN for what was not
// measured, which spreads to whatever is worked out from it.
func medians(s results.Scenario, metric results.Metric) func(name string) float64 {
	return func(name string) float64 {
		if spread, ok := s.Case(name).Spread(metric); ok {
			return spread.Median
		}
		return math.NaN()
	}
}

// Judge returns the verdicts that the results allow.
func Judge(file results.File) []Verdict {
	verdicts := []Verdict{}
	judge := func(target int, name string, value float64, bound Bound, goal float64, caveat string) {
		if !math.IsNaN(value) {
			within := bound == AtLeast && value >= goal || bound == AtMost && value <= goal
			verdicts = append(verdicts, Verdict{name, value, goal, within && caveat == "", bound, target, caveat})
		}
	}

	rate, trip := medians(file["throughput"], results.Rate), medians(file["round-trip"], results.P50)
	judge(1, "memory agent, messages/s ÷ the faster of NATS and Proto.Actor", rate("fpnode-memory")/max(rate("nats"), rate("protoactor")), AtLeast, 1.25, "")
	judge(2, "memory agent, round trip p50 ÷ a bare libp2p stream", trip("fpnode-memory")/trip("libp2p"), AtMost, 1.5, "")
	judge(3, "disk agent that stores every body, messages/s ÷ JetStream, one replica, not synced", rate("fpnode-disk-journal")/rate("jetstream-1"), AtLeast, 2, "")
	judge(4, "disk agent, round trip p50 ÷ a bare libp2p stream plus one fsync", trip("fpnode-disk")/(trip("libp2p")+trip("fsync")), AtMost, 1.5, "")
	many := medians(file["many-agents"], results.Rate)
	judge(5, "10,000 quorum agents, messages/s ÷ JetStream, three replicas, sync always", many("fpnode-quorum-journal")/max(many("jetstream-3-sync"), many("jetstream-3-sync-atomic")), AtLeast, 2, "")
	judge(6, "quorum of three, round trip p50 ÷ JetStream, three replicas, sync always", trip("fpnode-quorum")/trip("jetstream-3-sync"), AtMost, 0.6, "")

	rate = medians(file["moving"], results.Rate)
	for _, level := range []string{"memory", "disk"} {
		caveat := ""
		// The end of a run can cut off one move in twenty.
		if moves := medians(file["moving"], results.MoveRate)(level + "-moving"); moves < 0.95*MovesPerSecond {
			caveat = fmt.Sprintf("it moved only %s times a second", results.Figure(moves))
		}
		judge(7, fmt.Sprintf("%s agent, messages/s while it moves %d times a second ÷ at rest", level, MovesPerSecond),
			rate(level+"-moving")/rate(level+"-at-rest"), AtLeast, 0.8, caveat)
	}
	judge(8, "10,000 memory agents, messages/s ÷ Proto.Actor", many("fpnode-memory")/many("protoactor"), AtLeast, 1, "")
	judge(8, "10,000 disk agents, messages/s ÷ JetStream, one replica, synced", many("fpnode-disk-journal")/many("jetstream-1-sync"), AtLeast, 3, "")

	move := medians(file["moves"], results.P50Millis)
	judge(9, "a move with two guards ÷ a disk move", move("two-guards")/move("disk"), AtMost, 2, "")
	judge(9, "a move with a quorum of three ÷ a disk move", move("quorum")/move("disk"), AtMost, 2, "")
	judge(10, fmt.Sprintf("acks for each move, with N=%d", Redundancy), medians(file["directory"], results.Acks)("disk"), AtMost, Redundancy, "")
	judge(10, "hops for a repeated message", medians(file["directory"], results.HopsAgain)("disk"), AtMost, 1, "")

	crowd, measured := file["million"]
	if !measured {
		crowd = file["idle"]
	}
	agents, caveat := medians(crowd, results.Agents)("disk"), ""
	if agents < idleAgents {
		caveat = fmt.Sprintf("the target is for %s agents, which --only million measures", results.Whole(idleAgents))
	}
	judge(11, fmt.Sprintf("resident MiB with %s idle disk agents", results.Whole(int(agents))), medians(crowd, results.Resident)("disk"), AtMost, 512, caveat)

	pause := medians(file["failover"], results.Pause)
	judge(12, "seconds of pause after a quorum host is killed", pause("killed"), AtMost, 1, "")
	judge(12, "seconds of pause after a quorum host goes silent", pause("silent"), AtMost, 5, "")

	rate = medians(file["http"], results.Rate)
	judge(13, "HTTP, 64 connections to 1,000 disk agents, calls/s ÷ a bare net/http handler", rate("fpnode-64")/rate("bare-64"), AtLeast, 0.6, "")
	rate = medians(file["many-ways"], results.Rate)
	for _, way := range []string{"keyed", "asynchronous", "agent-to-agent"} {
		judge(14, fmt.Sprintf("%s messages/s over 10,000 disk agents ÷ plain calls", way), rate(way)/rate("plain"), AtLeast, 0.5, "")
	}
	rate = medians(file["module-step"], results.Rate)
	judge(15, "a module's steps/s ÷ the handler compiled in", rate("module")/rate("compiled-in"), AtLeast, 0.1, "")
	wait := medians(file["bystander"], results.Longest)
	for _, event := range []string{"move", "wake", "takeover"} {
		judge(16, fmt.Sprintf("seconds of a bystander's longest wait during a %s of 256 MiB", event), max(wait(event+"-folders"), wait(event+"-mailbox")), AtMost, 0.1, "")
	}
	judge(17, "seconds until 10,000 quorum agents answer after their host is killed", pause("killed-many"), AtMost, 2, "")
	backups := file["backup-traffic"]
	judge(18, "messages/s during a backup ÷ without one", medians(backups, results.Rate)("disk")/medians(backups, results.RateWithout)("disk"), AtLeast, 0.7, "")
	judge(18, "seconds of a caller's longest wait during a backup", medians(backups, results.Longest)("disk"), AtMost, 1, "")
	return verdicts
}

// Missing numbers the targets that have no verdict.
func Missing(verdicts []Verdict) (missing []int) {
	for target := 1; target <= targets; target++ {
		if !slices.ContainsFunc(verdicts, func(v Verdict) bool { return v.Target == target }) {
			missing = append(missing, target)
		}
	}
	return missing
}
