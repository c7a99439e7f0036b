package node

import (
	"context"
	"encoding/json"
	"errors"
	"math"
	"time"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/journey/itinerary"
	"github.com/fpnode/fpnode/internal/site"
	"github.com/fpnode/fpnode/internal/wire"
)

// Journey is how far an agent has got with its itinerary.
type Journey = itinerary.Report

// JourneyStep is how far one step has got.
type JourneyStep = itinerary.StepReport

// Progress is the state of a journey or of a step.
type Progress = itinerary.State

// The states of a journey.
const (
	JourneyRunning = itinerary.Running
	JourneyDone    = itinerary.Done
	JourneyFailed  = itinerary.Failed
)

// The states of a step.
const (
	StepPending = itinerary.Pending
	StepDone    = itinerary.Done
	StepSkipped = itinerary.Skipped
	StepFailed  = itinerary.Failed
)

// JourneyQuery says how long to wait for a journey. The zero value does not wait.
type JourneyQuery struct {
	// Wait is how long to wait for its end, up to MaxWait or the context's deadline.
	// When that runs out, the answer is a journey that still runs.
	Wait time.Duration
	// Settled, if set, also ends the wait once so many steps are no longer pending.
	Settled int
}

// answeredBy reports whether there is nothing to wait for.
func (q JourneyQuery) answeredBy(report Journey) bool {
	settled := 0
	for _, step := range report.Steps {
		if step.State != StepPending {
			settled++
		}
	}
	return q.Wait <= 0 || report.State != JourneyRunning || q.Settled > 0 && settled >= q.Settled
}

// Journey reads the progress of an agent that Launch has started, from any peer. Its
// result stays until the agent is stopped.
func (n *Node) Journey(ctx context.Context, name string, query JourneyQuery) (Journey, error) {
	if query.Settled < 0 {
		return Journey{}, fault.New(fault.Invalid, "a journey cannot have %d steps settled", query.Settled)
	}
	// The plain read comes first, so that a wait which runs out has something to say.
	report, err := n.readJourney(ctx, name, wire.Read{})
	if errors.Is(err, fault.NotFound) {
		return n.voting.read(ctx, name, query)
	}
	if err != nil || query.answeredBy(report) {
		return report, err
	}
	waiting := wire.Read{Wait: true, After: math.MaxUint64}
	if query.Settled > 0 {
		waiting.After = uint64(query.Settled - 1)
	}
	patience, cancel := context.WithTimeout(ctx, min(query.Wait, MaxWait))
	defer cancel()
	later, err := n.readJourney(patience, name, waiting)
	if !errors.Is(err, context.DeadlineExceeded) {
		return later, err
	}
	glance, cancel := context.WithTimeout(ctx, lastGlance)
	defer cancel()
	if later, err = n.readJourney(glance, name, wire.Read{}); err == nil {
		report = later
	}
	return report, nil
}

// lastGlance is how long a wait that has run out looks for the steps done meanwhile.
const lastGlance = time.Second

func (n *Node) readJourney(ctx context.Context, name string, read wire.Read) (report Journey, err error) {
	result, err := n.submit(ctx, site.Request{Name: name, Op: site.Progress{After: read.After, Wait: read.Wait}}).outcome()
	if err == nil {
		err = json.Unmarshal(result.Reply, &report)
	}
	return report, err
}
