package sim

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/agentrt/host"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/journey"
	"github.com/fpnode/fpnode/internal/journey/inquiry"
	"github.com/fpnode/fpnode/internal/journey/itinerary"
	"github.com/fpnode/fpnode/internal/journey/place"
	"github.com/fpnode/fpnode/internal/kinds"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/site"
)

// depot is a peer's place, as its site sees it.
type depot struct{ *place.Place }

// Prepare implements host.Place.
func (d depot) Prepare(tx host.Tx, resource string, request []byte) ([]byte, error) {
	return d.Place.Prepare(context.Background(), tx, resource, request)
}

// Abort implements host.Place.
func (d depot) Abort(id string) { _ = d.Settle(context.Background(), id, false) }

// Commit implements place.Disk.
func (d disk) Commit(writes []engine.Write) error {
	d.apply(writes)
	return nil
}

func (p *peer) openPlace() host.Place {
	var err error
	if p.place, err = place.Open(place.Config{Disk: p.shelves}); err != nil {
		p.w.failf("store", "peer %s cannot open its place: %v", p.name, err)
	}
	p.doubting = false
	return depot{p.place}
}

// tendPlace does the driver's part: it hands over decisions, and raises doubts.
func (p *peer) tendPlace(settlements []inquiry.Settlement) {
	for _, s := range settlements {
		p.write(p.between(0, p.w.syncTime), func() {
			if p.place.Settle(context.Background(), s.Tx, s.Commit) == nil {
				p.step(site.Settled(s))
			}
		})
	}
	if !p.doubting && p.place.Undecided() > 0 {
		p.doubting = true
		p.later(time.Second, func() {
			p.doubting = false
			p.step(site.Doubts(p.place.Doubts()))
		})
	}
}

// launch sends a courier off. Each step adds 1 to a key of its own, at one of the
// places that the step's word lists: a,b or zone:0, then ? if it is optional.
func (c *command) launch() {
	w, p := c.w, c.peer(0)
	plan := itinerary.Plan{
		Name: c.arg(1), Kind: kinds.Courier, Protect: agentrt.Protection(c.option("protect", "quorum")),
		Home: c.option("home", ""), BackupEvery: int(c.number("every", "1", 1, limit.ItinerarySteps)),
	}
	timeout := c.duration(c.option("timeout", ""), limit.MaxStepTimeout)
	c.arg(2)
	for i, word := range c.args[min(2, len(c.args)):] {
		at, optional := strings.CutSuffix(strings.ReplaceAll(word, ":", "="), "?")
		step := itinerary.Step{ID: fmt.Sprint(plan.Name, i+1), At: strings.Split(at, ","), Optional: optional}
		if step.Message = "add " + step.ID + " 1"; !optional {
			step.Timeout = timeout
		}
		if i > 0 {
			step.After = []string{plan.Steps[i-1].ID}
		}
		plan.Steps = append(plan.Steps, step)
	}
	if _, used := w.specs[plan.Name]; p == nil || c.err != nil || used {
		return
	}
	spawn := func(name string, spec agentrt.Spec) bool {
		w.specs[name] = spec
		return w.attend(p, site.Request{Name: name, Op: site.Spawn{Spec: spec}}).Fault == nil
	}
	if _, used := w.specs[plan.Home]; plan.Home != "" && !used {
		spawn(plan.Home, agentrt.Spec{Kind: kinds.Home})
	}
	plan.PartialBackups = w.specs[plan.Home].Kind == kinds.Home
	// A home has a traveller declared lost that may only be cut off.
	if plan.Home != "" && plan.Protect != agentrt.Quorum {
		w.mortal[plan.Name] = true
	}
	if spawn(plan.Name, agentrt.Spec{Kind: plan.Kind, Protect: plan.Protect}) &&
		w.attend(p, site.Request{Name: plan.Name, Op: site.Launch{Plan: journey.Start(plan)}}).Fault == nil {
		w.plans[plan.Name] = plan
	}
}

// attend makes a call, and waits for its end.
func (w *world) attend(p *peer, r site.Request) *engine.Result {
	c := w.request(p, r, 5*time.Second, "")
	if !w.runUntil(10*time.Second, func() bool { return c.result != nil }) {
		return &engine.Result{Fault: fault.New(fault.OutcomeUnknown, "the peer did not answer")}
	}
	return c.result
}

func (w *world) readJourney(p *peer, name string) (report itinerary.Report, err error) {
	r := w.attend(p, site.Request{Name: name, Op: site.Progress{}})
	if r.Fault != nil {
		return report, r.Fault.Code
	}
	err = json.Unmarshal(r.Reply, &report)
	return report, err
}

// visits lists the places that show a step, each once for each time.
func (w *world) visits(step string) (names []string) {
	for _, p := range w.everyone {
		value, _ := p.place.Get(context.Background(), step)
		for n := []byte("1"); len(value) == 1 && n[0] <= value[0]; n[0]++ {
			names = append(names, p.name)
		}
	}
	return names
}

// journey logs an agent's progress, and what the places show of it.
func (c *command) journey() {
	w, p := c.w, c.peer(0)
	if p == nil {
		return
	}
	report, err := w.readJourney(p, c.arg(1))
	if err != nil {
		w.logf("%s: %v", c.line, err)
	} else {
		w.logf("%s: %s after %d relaunches", c.line, report.State, report.Relaunches)
	}
	for i, step := range w.plans[c.arg(1)].Steps {
		state := "unknown"
		if err == nil {
			state = strings.TrimSpace(string(report.Steps[i].State) + " " + report.Steps[i].At)
		}
		w.logf("  %s: %s, shown at %v", step.ID, state, w.visits(step.ID))
	}
	for _, holder := range w.peers {
		if holder.place.Undecided() > 0 {
			w.logf("  undecided at %s", holder.name)
		}
	}
}

// finishJourneys requires that each journey ends, and that the places show what its
// report says. It then stops them, since a home never rests.
func (w *world) finishJourneys() {
	undecided := func(p *peer) bool { return p.place.Undecided() > 0 }
	for _, name := range slices.Sorted(maps.Keys(w.plans)) {
		report, err := w.readJourney(w.peers[0], name)
		for start := w.now; err == nil && report.State == itinerary.Running && w.now < start+patience && w.violation == nil; {
			w.runFor(5 * time.Second)
			report, err = w.readJourney(w.peers[0], name)
		}
		w.runUntil(time.Minute, func() bool { return !slices.ContainsFunc(w.peers, undecided) })
		w.checkNoRepeat(name)
		switch {
		case report.State == itinerary.Running:
			w.failf("journey-ends", "after healing, agent %s is still on its way: %+v", name, report.Steps)
		case err != nil && !w.mortal[name]:
			w.failf("journey-ends", "after healing, the journey of agent %s cannot be read: %v", name, err)
		case err == nil && !w.damaged[name]:
			w.checkVisits(name, report)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(w.specs)) {
		if w.specs[name].Kind != ledgerKind {
			// The claim of a spawn that was cut short stays until the next spawn finishes it.
			w.attend(w.peers[0], site.Request{Name: name, Op: site.Spawn{Spec: w.specs[name]}})
			w.attend(w.peers[0], site.Request{Name: name, Op: site.Stop{}})
		}
	}
	if !w.runUntil(patience, func() bool { return !slices.ContainsFunc(w.peers, undecided) }) {
		w.failf("places-settle", "after healing, the place of peer %s holds an undecided step", w.peers[max(0, slices.IndexFunc(w.peers, undecided))].name)
	}
}

// checkNoRepeat requires that no place shows a step twice, whatever became of its agent.
func (w *world) checkNoRepeat(name string) {
	for _, step := range w.plans[name].Steps {
		if shown := w.visits(step.ID); len(slices.Compact(slices.Clone(shown))) < len(shown) {
			w.failf("step-shows-once", "agent %s has repeated step %s at a place: it shows at %v", name, step.ID, shown)
		}
	}
}

// checkVisits requires that each step shows at the place that the report names, and at
// no other.
func (w *world) checkVisits(name string, report itinerary.Report) {
	relaunched := report.Relaunches > 0
	// A backup can outlive a decision that was on no disk.
	undone := relaunched && w.plans[name].Protect == agentrt.Memory
	for _, step := range report.Steps {
		shown := w.visits(step.ID)
		// A peer that has left took its place along, decided or not.
		gone := w.named(step.At) == nil
		missing := !slices.Contains(shown, step.At) && !gone && !undone
		// A lost copy may have run the step where its relaunch could not look, or later.
		elsewhere := slices.ContainsFunc(shown, func(at string) bool { return at != step.At }) && !relaunched
		if missing || elsewhere {
			w.failf("step-shows-once", "agent %s has step %s %s at %q, but the places that show it are %v", name, step.ID, step.State, step.At, shown)
		}
	}
}
