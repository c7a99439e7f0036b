package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/httpapi"
	"github.com/fpnode/fpnode/internal/wait"
	"github.com/fpnode/fpnode/node"
)

const (
	// journeyWait is how long each request waits for the next step.
	journeyWait = 20 * time.Second
	// Each answer has all the steps. While those come quickly, a request therefore waits
	// for one of journeyShares shares of them, but no longer than shareWait.
	journeyShares = 16
	shareWait     = 250 * time.Millisecond
	// journeyPause separates the attempts to reach a traveller that is away.
	journeyPause = time.Second
	// relaunchWait is how long a lost traveller's home is given to start it again.
	relaunchWait = 15 * time.Second
)

func journeyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "journey NAME",
		Short: "Show how far a launched agent has got, and its results",
		Long: `Show how far a launched agent has got, and its results. They stay until the agent is
stopped. A journey that has failed gives the exit code 1.`,
		Example: `  fpnode journey stock-take
  fpnode journey stock-take --wait --json`,
	}
	asJSON := jsonFlag(cmd)
	follow := waitFlag(cmd)
	return withClient(cmd, func(ctx context.Context, client *httpapi.Client, args []string) error {
		if *follow {
			return followJourney(ctx, client, args[0], *asJSON)
		}
		journey, err := client.Journey(ctx, args[0], node.JourneyQuery{})
		if err != nil {
			return err
		}
		return printJourney(args[0], journey, *asJSON)
	})
}

func waitFlag(cmd *cobra.Command) *bool {
	return cmd.Flags().Bool("wait", false, "show each step as it happens, until the journey ends")
}

// followJourney tells of each step on standard error, and prints the journey at its end.
func followJourney(ctx context.Context, client *httpapi.Client, name string, asJSON bool) error {
	told := map[string]bool{}
	query := node.JourneyQuery{Wait: journeyWait, Settled: 1}
	for absence := new(absence); ; {
		journey, err := client.Journey(ctx, name, query)
		switch {
		case ctx.Err() != nil:
			return fmt.Errorf("interrupted; the journey goes on, and 'fpnode journey %s' shows it", name)
		case absence.mayPass(err):
			wait.Sleep(ctx, journeyPause)
			continue
		case err != nil:
			return err
		}
		before := len(told)
		for _, step := range journey.Steps {
			if step.State != node.StepPending && !told[step.ID] {
				told[step.ID] = true
				notef("[%d/%d] %s", len(told), len(journey.Steps), printable(stepLine(step)))
			}
		}
		if journey.State != node.JourneyRunning {
			return printJourney(name, journey, asJSON)
		}
		query = node.JourneyQuery{Wait: journeyWait, Settled: len(told) + 1}
		if share := len(journey.Steps) / journeyShares; share > 1 && len(told) > before {
			query = node.JourneyQuery{Wait: shareWait, Settled: len(told) + share}
		}
	}
}

// absence is a stretch of failures to read a journey.
type absence struct {
	told bool
	// lost is when the traveller was first reported lost.
	lost time.Time
}

// mayPass reports whether to try again, and says so once.
func (a *absence) mayPass(err error) bool {
	if errors.Is(err, fault.AgentLost) && a.lost.IsZero() {
		a.lost = time.Now()
	}
	// A relaunch is a spawn and then a launch, and between them there is no itinerary.
	relaunching := (errors.Is(err, fault.AgentLost) || errors.Is(err, fault.NotFound)) && time.Since(a.lost) < relaunchWait
	if !relaunching && !errors.Is(err, fault.Overloaded) && (!errors.Is(err, fault.Unavailable) || errors.Is(err, httpapi.ErrNoPeer)) {
		*a = absence{}
		return false
	}
	if !a.told {
		notef("waiting: %s", printable(err.Error()))
	}
	a.told = true
	return true
}

func stepLine(step node.JourneyStep) string {
	if step.State == node.StepDone {
		return fmt.Sprintf("%s: done at %s", step.ID, step.At)
	}
	return fmt.Sprintf("%s: %s", step.ID, step.State)
}

// printJourney returns an error for a journey that has failed.
func printJourney(name string, journey node.Journey, asJSON bool) (err error) {
	if asJSON {
		err = printJSON(journey)
	} else {
		rows := [][]string{{"STEP", "STATE", "AT", "RESULT"}}
		for _, step := range journey.Steps {
			at := step.At
			if len(step.Dissent) > 0 {
				at += " (against " + strings.Join(step.Dissent, ",") + ")"
			}
			rows = append(rows, []string{step.ID, string(step.State), at, cmp.Or(step.Result, step.Reason)})
		}
		if journey.Source != "" {
			notef("voted; signed by %s at %s", printable(journey.Source), journey.Launched.Format(time.RFC3339))
		}
		err = printTable(rows)
	}
	if err == nil && journey.State == node.JourneyFailed {
		err = fmt.Errorf("the journey of %q has failed: %s", name, journey.Reason)
	}
	return err
}
