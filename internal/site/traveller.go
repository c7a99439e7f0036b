package site

import (
	"encoding/hex"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/journey"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
)

// guide is a journey's view of the site, during one step.
type guide struct {
	run  *Run
	kind agentrt.Kind
}

// Kind implements journey.Host.
func (g guide) Kind() string { return g.run.kindName }

// At implements journey.Host.
func (g guide) At(place string) bool { return g.run.self.At(place) }

// HasRun implements journey.Host. A place that cannot tell may have.
func (g guide) HasRun(step [24]byte) bool {
	if g.run.visit.place == nil {
		return false
	}
	has, err := g.run.visit.place.HasRun(hex.EncodeToString(step[:]))
	return has || err != nil
}

// Run implements journey.Host.
func (g guide) Run(env agentrt.Env, msg agentrt.Message, accept func(agentrt.Outcome) *fault.Error) (agentrt.Outcome, *fault.Error) {
	env.Briefcase = env.Briefcase.Draft()
	// Only the itinerary's steps have an ID other than that of their message or timer.
	g.run.visit.journey = env.StepID != g.run.env.StepID
	outcome, err := g.run.attempt(g.kind, &env, msg)
	if err == nil {
		err = accept(outcome)
	}
	if err == nil {
		env.Briefcase.Commit()
		return outcome, nil
	}
	if g.run.visit.undo(); g.run.visit.busy {
		err = &fault.Error{Code: fault.Conflict, Detail: err.Detail}
	}
	return agentrt.Outcome{}, err
}

// travel runs the steps that only the runtime sends.
func (r *Run) travel(m *router.Message) router.Result {
	if m.Op == router.OpWatch {
		return router.Result{Reply: journey.Disown(r.env.Briefcase, m.Body)}
	}
	outcome, err := journey.Launch(guide{run: r}, r.env, m.Body)
	r.traveller = journey.Launched(r.env.Briefcase)
	r.keep(&outcome)
	return router.Result{Fault: err}
}

// progress answers a read of a journey, unless that is to wait.
func (a *agent) progress(m *router.Message) (report []byte, err *fault.Error) {
	read, malformed := wire.ReadFormat.Decode(m.Body)
	if malformed != nil {
		return nil, fault.New(fault.Invalid, "a malformed request to a journey: %v", malformed)
	}
	return journey.Report(a.n.key, a.briefcase, read.Wait, read.After)
}

// impatient reports whether a journey can wait no longer for its move to be accepted.
func (a *agent) impatient() bool {
	t := a.timers.byName[journey.PatienceTimer]
	return t != nil && a.MoveTo != "" && a.n.s.engine.ReachedWall(a, t.At)
}

// abandonJourney sends the briefcase of a traveller that cannot recover to its home.
func (a *agent) abandonJourney(reason string) {
	if !journey.Launched(a.briefcase) {
		return
	}
	env := agentrt.Env{Agent: a.n.key, Briefcase: a.briefcase}
	for _, intent := range journey.Abandon(guide{run: &Run{kindName: a.Kind}}, env, reason) {
		a.intend(intent)
	}
}
