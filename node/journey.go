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
type Journey struct {
	State Progress `json:"state"`
	// Reason says why it failed.
	Reason string `json:"reason,omitempty"`
	// Steps is in the itinerary's order.
	Steps []JourneyStep `json:"steps"`
	// Relaunches counts the times that its home has started it from a backup.
	Relaunches int `json:"relaunches,omitempty"`
	// Source and Launched, for a voted journey, say which peer signed its itinerary and when.
	Source   string    `json:"source,omitempty"`
	Launched time.Time `json:"launched,omitzero"`
}

// JourneyStep is how far one step has got.
type JourneyStep struct {
	ID    string   `json:"id"`
	State Progress `json:"state"`
	// At is the peer that ran it. For a voted step it is those that agreed, joined
	// by commas, and Dissent has those that signed something else.
	At      string   `json:"at"`
	Dissent []string `json:"dissent,omitempty"`
	// Result is the agent's reply to the step's message.
	Result string `json:"result"`
	// Reason says why it was skipped or failed, or why it is still pending.
	Reason string `json:"reason,omitempty"`
}

// Progress is the state of a journey or of a step.
type Progress string

// The states of a journey.
const (
	JourneyRunning Progress = "running"
	JourneyDone    Progress = "done"
	JourneyFailed  Progress = "failed"
)

// The states of a step.
const (
	StepPending Progress = "pending"
	StepDone    Progress = "done"
	StepSkipped Progress = "skipped"
	StepFailed  Progress = "failed"
)

// JourneyQuery says how long to wait for a journey. The zero value does not wait.
type JourneyQuery struct {
	// Wait is how long to wait for its end, up to MaxWait or the context's deadline.
	// When that runs out, the answer is a journey that still runs.
	Wait time.Duration
	// Settled, if set, also ends the wait once so many steps are no longer pending.
	Settled int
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
	if err != nil || query.Wait <= 0 || report.State != itinerary.Running {
		return journeyOf(report), err
	}
	waiting := wire.Read{Wait: true, After: math.MaxUint64}
	if query.Settled > 0 {
		waiting.After = uint64(query.Settled - 1)
	}
	patience, cancel := context.WithTimeout(ctx, min(query.Wait, MaxWait))
	defer cancel()
	later, err := n.readJourney(patience, name, waiting)
	if !errors.Is(err, context.DeadlineExceeded) {
		return journeyOf(later), err
	}
	glance, cancel := context.WithTimeout(ctx, lastGlance)
	defer cancel()
	if later, err = n.readJourney(glance, name, wire.Read{}); err == nil {
		report = later
	}
	return journeyOf(report), nil
}

// lastGlance is how long a wait that has run out looks for the steps done meanwhile.
const lastGlance = time.Second

func (n *Node) readJourney(ctx context.Context, name string, read wire.Read) (report itinerary.Report, err error) {
	result, err := n.submit(ctx, site.Request{Name: name, Op: site.Progress{After: read.After, Wait: read.Wait}}).outcome()
	if err == nil {
		err = json.Unmarshal(result.Reply, &report)
	}
	return report, err
}

func journeyOf(report itinerary.Report) Journey {
	j := Journey{State: Progress(report.State), Reason: report.Reason, Relaunches: report.Relaunches, Source: report.Source, Launched: report.Launched}
	for _, s := range report.Steps {
		j.Steps = append(j.Steps, JourneyStep{ID: s.ID, State: Progress(s.State), At: s.At, Dissent: s.Dissent, Result: s.Result, Reason: s.Reason})
	}
	return j
}
