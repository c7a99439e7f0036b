// Package scenario says what is measured, and runs it.
package scenario

import (
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"time"

	"github.com/fpnode/fpnode/bench/internal/party"
	"github.com/fpnode/fpnode/bench/internal/results"
)

// Scenario is cases to compare.
type Scenario struct {
	results.Description
	Sections []Section
	Cases    []Case
	// once is for a scenario that is exact, or too long to repeat.
	once bool
	// slow is for one whose time does not follow from Scale.Duration.
	slow bool
}

// Case is one system, at one size.
type Case struct {
	results.Label
	// Target is set if a target needs the case.
	Target bool
	run    trial
}

// trial starts parties in an empty group, measures them, and checks their counts.
type trial func(*party.Group) (results.Sample, error)

// How long a run may take beyond its duration before it counts as stuck.
const (
	overtime     = 3 * time.Minute
	slowOvertime = time.Hour
)

// Runner runs scenarios.
type Runner struct {
	Scale Scale
	// Profiles is a folder for them, or empty.
	Profiles string
	Progress io.Writer
}

// Run takes the cases in turn, and then again, so that a drift of the machine
// touches all alike. Every run has new processes and an empty disk.
func (r Runner) Run(ctx context.Context, s Scenario) ([]results.Case, error) {
	rounds := r.Scale.Repeat
	if s.once {
		rounds = 1
	}
	measured := make([]results.Case, len(s.Cases))
	for round := 1; round <= rounds; round++ {
		for i, c := range s.Cases {
			start := time.Now()
			sample, err := r.runOnce(ctx, s, c, round)
			if err != nil {
				return nil, fmt.Errorf("%s/%s: %w", s.Name, c.Name, err)
			}
			measured[i] = results.Case{Label: c.Label, Runs: append(measured[i].Runs, sample)}
			_, _ = fmt.Fprintf(r.Progress, "%-42s %d/%d %12s %s (%.1f s)\n",
				s.Name+"/"+c.Name, round, rounds, results.Figure(sample[s.Columns[0]]), s.Columns[0], time.Since(start).Seconds())
		}
	}
	return measured, nil
}

func (r Runner) runOnce(ctx context.Context, s Scenario, c Case, round int) (results.Sample, error) {
	limit := 2*r.Scale.Duration + overtime
	if s.slow {
		limit += slowOvertime
	}
	ctx, cancel := context.WithTimeoutCause(ctx, limit, fmt.Errorf("no result after %v", limit))
	defer cancel()
	profile := ""
	if r.Profiles != "" {
		profile = filepath.Join(r.Profiles, fmt.Sprintf("%s.%s.%d", s.Name, c.Name, round))
	}
	group, err := party.NewGroup(ctx, profile)
	if err != nil {
		return nil, err
	}
	sample, err := c.run(group)
	if err != nil && ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	return sample, errors.Join(err, group.Close())
}
