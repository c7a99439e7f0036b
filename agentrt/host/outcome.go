package host

import (
	"encoding/hex"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
	"github.com/fpnode/fpnode/router/stream"
)

// A step that uses its place is a two-phase commit, with the agent as coordinator.
// The place prepares while the handler runs. The decision is the commit of the step
// itself, which leaves an outcome among the agent's parts until the place confirms it.
// An abort is never recorded: the place asks, and an agent without the outcome says so.
// Package inquiry has the place's end.

// Place is the peer's resources. It is called wherever runs are executed.
type Place interface {
	Prepare(tx Tx, resource string, request []byte) ([]byte, error)
	// Abort undoes the transaction of a step that has failed, if it can do so now.
	Abort(id string)
	// HasRun reports whether a run of a journey's step has committed here, or may yet.
	HasRun(step string) (bool, error)
}

// Tx is one run of a step that has used its place.
type Tx struct {
	agentrt.Transaction
	Birth uint64
	// Journey is set for a step of an itinerary, whose ID is never used for another.
	Journey bool `json:",omitempty"`
}

// Disowned is a living agent's reply to an inquiry, if the transaction is none of its own.
const Disowned = "no"

// placeUse is a run's use of the place.
type placeUse struct {
	place Place
	// boot and serial tell the run from all others, and steps counts its transactions.
	boot, serial uint64
	steps        int
	// step is the ID of the handler that is running, and tx its transaction, if any.
	step stream.StepID
	tx   string
	// journey is set if that handler runs a step of an itinerary.
	journey bool
	// busy is set if the place has refused it for a reason that may pass.
	busy bool
}

func (u *placeUse) prefix() string { return fmt.Sprintf("%x-%x-", u.boot, u.serial) }

// undo drops the transaction of a step that has failed.
func (u *placeUse) undo() {
	if u.tx != "" {
		u.place.Abort(u.tx)
		u.tx = ""
	}
}

// usePlace is Step.Use.
func (r *Run) usePlace(resource string, request []byte) ([]byte, error) {
	u := &r.use
	if u.tx == "" {
		u.steps++
		u.tx = fmt.Sprint(u.prefix(), u.steps)
	}
	tx := agentrt.Transaction{ID: u.tx, Step: hex.EncodeToString(u.step[:]), Agent: r.Agent}
	reply, err := u.place.Prepare(Tx{tx, r.Stay.Birth, u.journey}, resource, request)
	u.busy = u.busy || errors.Is(err, fault.Conflict) || errors.Is(err, fault.Overloaded)
	return reply, err
}

// oweOutcome records that a step has used this site's place. The next must not find its
// keys still held.
func (a *Agent) oweOutcome(tx string) {
	put(&a.outcomes, tx, a.engine.Self.Site)
	a.save(wire.OutcomePart, tx)
	a.outcomesRetry = engine.Backoff{}
	a.await()
}

// tellPlaces repeats each outcome until its place has it, or has left.
func (a *Agent) tellPlaces() {
	if len(a.outcomes) == 0 {
		return
	}
	var owed []string
	for _, tx := range slices.Sorted(maps.Keys(a.outcomes)) {
		if place := a.outcomes[tx]; a.roster.Left(place) {
			a.dropOutcome(tx)
		} else if a.roster.Alive(place) {
			owed = append(owed, tx)
		}
	}
	if len(owed) > 0 && a.engine.Due(a, &a.outcomesRetry) {
		for _, tx := range owed {
			a.engine.Send(a.gate(), a.outcomes[tx], &wire.Outcome{Name: a.name, Tx: tx})
		}
	}
}

func (a *Agent) dropOutcome(tx string) {
	delete(a.outcomes, tx)
	a.note(wire.OutcomePart, tx)
	a.touch()
}

// ReceiveOutcomeStored takes a place's confirmation.
func (s *Agents) ReceiveOutcomeStored(from addmemory.Site, f *wire.OutcomeStored) {
	for _, a := range s.list {
		if a.outcomes[f.Tx] == from && !a.leaving() {
			a.dropOutcome(f.Tx)
		}
	}
}

// answerInquiry is a living agent's answer to a place.
func (a *Agent) answerInquiry(m *router.Message) ([]byte, *fault.Error) {
	f, err := wire.InquiryFormat.Decode(m.Body)
	switch {
	case err != nil:
		return nil, fault.New(fault.Invalid, "a malformed inquiry: %v", err)
	case f.Birth != a.header.Birth:
		return nil, fault.New(fault.UnknownAgent, "that agent has ended")
	case a.mayCommit(f.Tx):
		return nil, nil
	default:
		return []byte(Disowned), nil
	}
}

func (a *Agent) mayCommit(tx string) bool {
	return a.outcomes[tx] != 0 || a.run != nil && strings.HasPrefix(tx, a.run.use.prefix())
}

// ReceiveInquiry is this site's answer to a place, about an agent that has ended.
// replicated is the birth of the site's replica, if any.
func (s *Agents) ReceiveInquiry(from addmemory.Site, f *wire.Inquiry, replicated uint64) {
	a := s.find(f.Birth)
	runs := a != nil && (!a.Ended() || a.loader != nil || a.mayCommit(f.Tx))
	if runs || replicated != 0 && replicated == f.Birth {
		// It may be yet to hear of the end, and then it will let go.
		s.entry.Ask()
		return
	}
	s.host.parts.Engine.Send(s.unit.Gate(), from, &wire.Disowned{Name: s.unit.Name, Tx: f.Tx})
}
