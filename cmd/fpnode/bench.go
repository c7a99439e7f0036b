package main

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/fpnode/fpnode/httpapi"
	"github.com/fpnode/fpnode/internal/cli"
	"github.com/fpnode/fpnode/internal/gauge"
	"github.com/fpnode/fpnode/node"
)

const (
	benchCallersMax  = 1024
	benchDurationMax = 5 * time.Minute
)

func benchCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "bench",
		Short: "Measure this cluster",
		Long: `Measure round trips, messages a second and moves at each level of protection that
the cluster has enough peers for. The calls go through this peer's HTTP API to a
counter on another peer, if there is one. Each counter's total is checked, and it is
stopped at the end, also after an interrupt.`,
		Example: `  fpnode bench
  fpnode bench --protect quorum --on berlin --duration 10s`,
	}
	var level node.Protection
	duration := cli.Duration(time.Second)
	cmd.Flags().Var(protectChoice(&level), "protect", "measure only this level")
	cmd.Flags().Var(&duration, "duration", "how long each measurement lasts")
	callers := cmd.Flags().Int("callers", 64, "calls in flight, for the rate")
	on := cmd.Flags().String("on", "", "the `peer` for the counters")
	asJSON := jsonFlag(cmd)
	cmd.PreRunE = func(*cobra.Command, []string) error {
		if *callers < 1 || *callers > benchCallersMax || time.Duration(duration) > benchDurationMax {
			return usagef("--callers is from 1 to %d, and --duration at most %v", benchCallersMax, benchDurationMax)
		}
		return nil
	}
	return withClient(cmd, func(ctx context.Context, client *httpapi.Client, _ []string) error {
		g, err := gauge.New(ctx, client, *on)
		if err != nil {
			return err
		}
		g.Duration, g.Callers = time.Duration(duration), *callers
		levels := []node.Protection{level}
		if level == "" {
			levels = g.Levels()
		}
		results, err := measureLevels(ctx, g, levels)
		if err != nil {
			return err
		}
		if *asJSON {
			return printJSON(map[string][]gauge.Result{"results": results})
		}
		return printGauged(results)
	})
}

func measureLevels(ctx context.Context, g *gauge.Gauge, levels []node.Protection) (results []gauge.Result, err error) {
	total, done := len(levels)*gauge.Stages, 0
	bar := newProgress("measuring", total)
	defer bar.close()
	for _, level := range levels {
		result, err := g.Measure(ctx, level, func(stage string) {
			bar.follow(fmt.Sprintf("%s: %s", level, stage), done, total)
			done++
		})
		if err != nil {
			return nil, err
		}
		results = append(results, result)
	}
	return results, nil
}

func printGauged(results []gauge.Result) error {
	rows := [][]string{{"PROTECT", "HOST", "ROUND TRIP P50", "P99", "MESSAGES/S", "MOVE P50"}}
	for _, r := range results {
		var times []string
		for _, ms := range []float64{r.RoundTripP50, r.RoundTripP99, r.MoveP50} {
			if times = append(times, ""); ms > 0 {
				times[len(times)-1] = strconv.FormatFloat(ms, 'f', 2, 64) + " ms"
			}
		}
		rows = append(rows, slices.Insert(append([]string{string(r.Protect), r.Host}, times...), 4, strconv.FormatFloat(r.Rate, 'f', 0, 64)))
	}
	return printTable(rows)
}
