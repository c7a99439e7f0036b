package site

import (
	"encoding/hex"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/wire"
)

// A step that uses its place is a two-phase commit, with the agent as coordinator.
// The place prepares while the handler runs. The decision is the commit of the step
// itself, which leaves an outcome among the agent's parts until the place confirms it.
// An abort is never recorded: the place asks, and an agent without the outcome says so.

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

// Settlement is a decision for the driver to hand to the place. Once the place has
// it on disk, it is stepped as an Input. Otherwise it will come again.
type Settlement struct {
	Tx     string
	Commit bool
	// host is the site that waits for the confirmation, if any.
	host  addmemory.Site
	agent string
}

// visit is a run's use of the place.
type visit struct {
	place Place
	// boot and serial tell the run from all others, and steps counts its transactions.
	boot, serial uint64
	steps        int
	// step is the ID of the handler that is running, and tx its transaction, if any.
	step [24]byte
	tx   string
	// journey is set if that handler runs a step of an itinerary.
	journey bool
	// busy is set if the place has refused it for a reason that may pass.
	busy bool
}

func (v *visit) prefix() string { return fmt.Sprintf("%x-%x-", v.boot, v.serial) }

func (r *Run) use(resource string, request []byte) ([]byte, error) {
	v := &r.visit
	if v.tx == "" {
		v.steps++
		v.tx = fmt.Sprint(v.prefix(), v.steps)
	}
	tx := agentrt.Transaction{ID: v.tx, Step: hex.EncodeToString(v.step[:]), Agent: r.Agent}
	reply, err := v.place.Prepare(Tx{tx, r.Stay.Birth, v.journey}, resource, request)
	v.busy = v.busy || errors.Is(err, fault.Conflict) || errors.Is(err, fault.Overloaded)
	return reply, err
}

// undo drops the transaction of a step that has failed.
func (v *visit) undo() {
	if v.tx != "" {
		v.place.Abort(v.tx)
		v.tx = ""
	}
}

// owe records that a step has used this site's place. The next must not find its
// keys still held.
func (a *agent) owe(tx string) {
	a.addOutcome(tx, a.n.s.engine.Self.Site)
	a.save(wire.PartKey{Class: wire.OutcomePart, Text: tx})
	a.owing = engine.Backoff{}
	a.await()
}

func (a *agent) addOutcome(tx string, place addmemory.Site) {
	if a.outcomes == nil {
		a.outcomes = map[string]addmemory.Site{}
	}
	a.outcomes[tx] = place
}

// tellPlaces repeats each outcome until its place has it, or has left.
func (a *agent) tellPlaces() {
	s := a.n.s
	if len(a.outcomes) == 0 {
		return
	}
	var owed []string
	for _, tx := range slices.Sorted(maps.Keys(a.outcomes)) {
		if s.roster.Left(a.outcomes[tx]) {
			a.dropOutcome(tx)
		} else if s.roster.Alive(a.outcomes[tx]) {
			owed = append(owed, tx)
		}
	}
	if len(owed) > 0 && s.engine.Due(a, &a.owing) {
		for _, tx := range owed {
			s.engine.Send(a.Gate(), a.outcomes[tx], &wire.Outcome{Name: a.n.key, Tx: tx})
		}
	}
}

func (a *agent) dropOutcome(tx string) {
	delete(a.outcomes, tx)
	a.Note(wire.PartKey{Class: wire.OutcomePart, Text: tx})
	a.n.s.engine.Touch(a)
}

func (s *Site) receiveOutcome(from addmemory.Site, f *wire.Outcome) {
	s.settlements = append(s.settlements, Settlement{Tx: f.Tx, Commit: true, host: from, agent: f.Name})
}

func (in Settlement) apply(s *Site) {
	delete(s.inquiries, in.Tx)
	s.engine.Send(nil, in.host, &wire.OutcomeStored{Name: in.agent, Tx: in.Tx})
}

func (n *name) receiveOutcomeStored(from addmemory.Site, f *wire.OutcomeStored) {
	for _, a := range n.agents {
		if a.outcomes[f.Tx] == from && a.Leaving == nil {
			a.dropOutcome(f.Tx)
		}
	}
}
