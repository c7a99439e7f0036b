package host

import (
	"encoding/hex"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/journey"
	"github.com/fpnode/fpnode/internal/kinds"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
	"github.com/fpnode/fpnode/router/stream"
)

// This file is all that a host knows of journeys. Package journey does the rest with
// folders, timers, moves and sends.

// journeyHost is a journey's view of the site, during one step: a journey.Host.
type journeyHost struct {
	run  *Run
	kind agentrt.Kind
}

func (h journeyHost) Kind() string         { return h.run.kind }
func (h journeyHost) At(place string) bool { return h.run.self.At(place) }

// HasRun takes a place that cannot tell for one that may have.
func (h journeyHost) HasRun(step [24]byte) bool {
	place := h.run.use.place
	if place == nil {
		return false
	}
	has, err := place.HasRun(hex.EncodeToString(step[:]))
	return has || err != nil
}

func (h journeyHost) Run(env agentrt.Env, msg agentrt.Message, accept func(agentrt.Outcome) *fault.Error) (agentrt.Outcome, *fault.Error) {
	use := &h.run.use
	env.Briefcase = env.Briefcase.Draft()
	// Only the itinerary's steps have an ID other than that of their message or timer.
	use.journey = env.StepID != h.run.env.StepID
	var outcome agentrt.Outcome
	err := h.run.attempt(h.kind, &env, &msg, &outcome)
	if err == nil {
		err = accept(outcome)
	}
	if err == nil {
		env.Briefcase.Commit()
		return outcome, nil
	}
	use.undo()
	if use.busy {
		err = &fault.Error{Code: fault.Conflict, Detail: err.Detail}
	}
	return agentrt.Outcome{}, err
}

// journeyStep runs the steps that only a launch or a home sends.
func (r *Run) journeyStep(m *router.Message) (_ router.Result, handled bool) {
	switch m.Op {
	case router.OpWatch:
		return router.Result{Reply: journey.Disown(r.env.Briefcase, m.Body)}, true
	case router.OpLaunch:
		outcome, err := journey.Launch(journeyHost{run: r}, r.env, m.Body)
		r.traveller = journey.Launched(r.env.Briefcase)
		r.keep(&outcome)
		return router.Result{Fault: err}, true
	default:
		return router.Result{}, false
	}
}

// isHome leaves out a home that travels, which has a home of its own to send to.
func (a *Agent) isHome() bool { return a.header.Kind == kinds.Home && !journey.Launched(a.briefcase) }

// sendFromHome makes a home's question a watch, and its message a launch.
func sendFromHome(p *stream.Pending, intent agentrt.Intent) {
	if intent.Ask {
		p.Op, p.Mode = router.OpWatch, router.Failover
	} else {
		p.Op = router.OpLaunch
	}
}

// reportJourney answers a read of a journey, unless that is to wait.
func (a *Agent) reportJourney(m *router.Message) ([]byte, *fault.Error) {
	read, err := wire.ReadFormat.Decode(m.Body)
	if err != nil {
		return nil, fault.New(fault.Invalid, "a malformed request to a journey: %v", err)
	}
	return journey.Report(a.name, a.briefcase, read.Wait, read.After)
}

// journeyOutOfTime reports whether a journey can wait no longer for its move to be accepted.
func (a *Agent) journeyOutOfTime() bool {
	t := a.timers.byName[journey.PatienceTimer]
	return t != nil && a.header.MoveTo != "" && a.engine.ReachedWall(a, t.At)
}

// abandonJourney sends the briefcase of a traveller that cannot recover to its home.
func (a *Agent) abandonJourney(reason string) {
	if !journey.Launched(a.briefcase) {
		return
	}
	env := agentrt.Env{Agent: a.name, Briefcase: a.briefcase}
	for _, intent := range journey.Abandon(journeyHost{run: &Run{kind: a.header.Kind}}, env, reason) {
		a.send(intent)
	}
}
