package main

import (
	"context"
	"crypto/sha256"
	"fmt"
	"math"
	"runtime"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/directory/registry"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/sim"
)

var informModes = []registry.InformMode{registry.InformOff, registry.InformLazy, registry.InformEager}

func simCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "sim",
		Short: "Run the protocol under simulated faults",
		Long: `Run whole peers on a simulated network, disk and clock, under random faults, and
check every invariant. The runs take consecutive seeds, and one seed always prints
the same. A failure prints its seed and a short transcript.

With --sites there are no faults: an agent walks through that many sites, and
the table gives the cost of a message by each route and inform mode.`,
		Example: `  fpnode sim --seed 7 --runs 1000
  fpnode sim --protect quorum --replicas 5 --pinned
  fpnode sim --sites 1000`,
	}
	seed := cmd.Flags().Uint64("seed", 1, "the first seed")
	runs := cmd.Flags().Int("runs", 100, "how many seeds to run")
	sites := cmd.Flags().Int("sites", 0, "measure routes among this many sites instead")
	redundancy := cmd.Flags().Int("redundancy", 3, "N, for --sites")
	var level sim.Level
	cmd.Flags().StringVar((*string)(&level.Protect), "protect", "", "protect the agents at this level: disk, guarded or quorum (default: each seed picks)")
	cmd.Flags().IntVar(&level.Replicas, "replicas", 3, "copies of a guarded or quorum agent: 3, 5 or 7")
	cmd.Flags().BoolVar(&level.Pinned, "pinned", false, "pin a quorum's witnesses")
	cmd.Flags().StringVar((*string)(&level.Inform), "inform", "", "the peers' inform mode: off, lazy or eager (default: each seed picks)")
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		switch measuring := cmd.Flag("sites").Changed; {
		case *runs < 1:
			return usagef("--runs must be at least 1")
		case *seed > math.MaxUint64-uint64(*runs-1):
			return usagef("--seed is too high for %d runs", *runs)
		case measuring && cmd.Flag("runs").Changed:
			return usagef("--runs does not go with --sites")
		case !measuring && cmd.Flag("redundancy").Changed:
			return usagef("--redundancy needs --sites; otherwise each seed picks its own")
		case level.Protect != "" && (measuring || level.Protect != agentrt.Disk && !level.Protect.Replicated()):
			return usagef("--protect is disk, guarded or quorum, and does not go with --sites")
		case cmd.Flag("replicas").Changed && (!level.Protect.Replicated() || !slices.Contains([]int{3, 5, 7}, level.Replicas)):
			return usagef("--replicas is 3, 5 or 7, and needs --protect guarded or quorum")
		case level.Pinned && level.Protect != agentrt.Quorum:
			return usagef("--pinned needs --protect quorum")
		case level.Inform != "" && (measuring || !slices.Contains(informModes, level.Inform)):
			return usagef("--inform is off, lazy or eager, and does not go with --sites")
		case measuring && (*sites < 1 || *sites > sim.SitesMax):
			return usagef("--sites is from 1 to %d", sim.SitesMax)
		case *redundancy < 1 || *redundancy > limit.Redundancy:
			return usagef("--redundancy is from 1 to %d", limit.Redundancy)
		case measuring:
			return measureRoutes(cmd.Context(), *seed, *sites, *redundancy, *asJSON)
		default:
			return simulate(cmd.Context(), *seed, *runs, level, *asJSON)
		}
	}
	return cmd
}

type simSummary struct {
	Seed     uint64 `json:"seed"`
	Runs     int    `json:"runs"`
	Events   int    `json:"events"`
	Frames   int    `json:"frames"`
	Messages int    `json:"messages"`
	Digest   string `json:"digest"`
}

func simulate(ctx context.Context, first uint64, runs int, level sim.Level, asJSON bool) error {
	bar, digest, started := newProgress("seeds", runs), sha256.New(), time.Now()
	defer bar.close()
	sum := simSummary{Seed: first}
	for sum.Runs < runs {
		if ctx.Err() != nil {
			return fmt.Errorf("interrupted after %d seeds, which all passed", sum.Runs)
		}
		for _, report := range runSeeds(first+uint64(sum.Runs), min(runs-sum.Runs, 8*runtime.GOMAXPROCS(0)), level) {
			if seed := first + uint64(sum.Runs); report.Violation != nil {
				bar.close()
				fmt.Print(sim.Explain(seed, level, report.Violation))
				return fmt.Errorf("seed %d violates %s", seed, report.Violation.Invariant)
			}
			_, _ = digest.Write(report.Digest[:])
			sum.Runs++
			sum.Events += report.Events
			sum.Frames += report.Frames
			sum.Messages += report.Messages
		}
		bar.set(sum.Runs)
	}
	bar.close()
	elapsed := time.Since(started)
	notef("%v, %.0f events a second", elapsed.Round(time.Millisecond), float64(sum.Events)/elapsed.Seconds())
	if sum.Digest = fmt.Sprintf("%x", digest.Sum(nil)[:8]); asJSON {
		return printJSON(sum)
	}
	_, err := fmt.Printf("seeds %d to %d passed: %d events, %d frames, %d messages\ndigest %s\n",
		first, first+uint64(runs)-1, sum.Events, sum.Frames, sum.Messages, sum.Digest)
	return err
}

// runSeeds uses every core. The reports are in the order of their seeds.
func runSeeds(first uint64, count int, level sim.Level) []sim.Report {
	reports := make([]sim.Report, count)
	var running sync.WaitGroup
	for i := range reports {
		running.Go(func() { reports[i] = sim.RunSeed(first+uint64(i), level) })
	}
	running.Wait()
	return reports
}

func measureRoutes(ctx context.Context, seed uint64, sites, redundancy int, asJSON bool) error {
	bar := newProgress("inform modes", len(informModes))
	defer bar.close()
	var all []sim.Cost
	for i, inform := range informModes {
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		costs, err := sim.Measure(seed, sites, redundancy, inform)
		if err != nil {
			return err
		}
		all = append(all, costs...)
		bar.set(i + 1)
	}
	if asJSON {
		return printJSON(map[string][]sim.Cost{"costs": all})
	}
	rows := [][]string{{"INFORM", "ROUTE", "HOPS", "HOPS AGAIN", "COPIES", "FRAMES"}}
	for _, c := range all {
		row := []string{string(c.Inform), string(c.Route)}
		for _, mean := range []float64{c.Hops, c.RepeatHops, c.Batches, c.Frames} {
			row = append(row, strconv.FormatFloat(mean, 'f', 1, 64))
		}
		rows = append(rows, row)
	}
	return printTable(rows)
}
