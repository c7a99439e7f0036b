package scenario

import (
	"fmt"
	"time"

	"github.com/fpnode/fpnode/bench/internal/load"
	"github.com/fpnode/fpnode/bench/internal/party"
	"github.com/fpnode/fpnode/bench/internal/results"
	"github.com/fpnode/fpnode/bench/internal/system"
)

// warmUpShare is the part of a run's duration that comes before it, unmeasured.
const warmUpShare = 8

var messageColumns = []results.Metric{results.Rate, results.P50, results.P99, results.CPU, results.Syncs, results.Frames}

// messages is the trial of a system under a plan.
func messages(setup system.Setup, plan load.Plan) trial {
	return func(g *party.Group) (results.Sample, error) {
		rig, err := setup(g)
		if err != nil {
			return nil, err
		}
		return send(g, rig, plan, rig.Drive)
	}
}

// send warms the rig up, and measures what drive does with the plan.
func send(g *party.Group, rig system.Rig, plan load.Plan, drive func(load.Plan) (load.Result, error)) (results.Sample, error) {
	warmUp := plan
	warmUp.Duration /= warmUpShare
	warm, err := rig.Drive(warmUp)
	if err != nil {
		return nil, err
	}
	// This also finds every agent, however few the warm-up reached.
	if err := verify(rig, warm.Count); err != nil {
		return nil, err
	}
	result, sample, err := observe(g, rig, func() (load.Result, error) { return drive(plan) })
	if err != nil {
		return nil, err
	}
	sample[results.Rate] = result.PerSecond()
	sample[results.Bandwidth] = result.PerSecond() * float64(plan.Bytes) / mib
	sample[results.P50], sample[results.P99] = in(time.Microsecond, result.P50), in(time.Microsecond, result.P99)
	return sample, verify(rig, warm.Count+result.Count)
}

// observe runs work, and returns the cost of each thing that it counted.
func observe(g *party.Group, rig system.Rig, work func() (load.Result, error)) (result load.Result, _ results.Sample, _ error) {
	before, err := rig.Counts()
	if err != nil {
		return result, nil, err
	}
	cpu, err := g.Measure(func() (err error) {
		result, err = work()
		return err
	})
	if err != nil {
		return result, nil, err
	}
	after, err := rig.Counts()
	if err != nil {
		return result, nil, err
	}
	count := float64(result.Count)
	sample := results.Sample{
		results.CPU:    in(time.Microsecond, cpu) / count,
		results.Frames: float64(after.Frames-before.Frames) / count,
	}
	if !after.SyncsUnknown {
		sample[results.Syncs] = float64(after.Syncs-before.Syncs) / count
	}
	return result, sample, nil
}

func verify(rig system.Rig, sent uint64) error {
	handled, err := rig.Handled()
	if err != nil {
		return err
	}
	return compare(sent, handled)
}

func compare(sent, handled uint64) error {
	if sent != handled {
		return fmt.Errorf("%d messages were sent, but %d handled", sent, handled)
	}
	return nil
}

func in(unit, d time.Duration) float64 { return float64(d) / float64(unit) }

// size spells a power of two in the largest unit that it fills.
func size(bytes int) string {
	switch {
	case bytes >= mib:
		return fmt.Sprintf("%dMiB", bytes/mib)
	case bytes >= kib:
		return fmt.Sprintf("%dKiB", bytes/kib)
	default:
		return fmt.Sprintf("%dB", bytes)
	}
}
