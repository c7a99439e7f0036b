package site

import (
	"maps"
	"slices"
	"time"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
	"github.com/fpnode/fpnode/router/stream"
)

// suspects finds the step that kills its host, as a stack overflow does.
//
// A step that comes for the first time has killed nobody, and pays nothing. One that may
// have been under way at a crash is marked as running, and starts only when that mark has
// committed. Whoever finds the mark after another crash counts a death against the step.
// After one it runs without its agent's other steps, and after two without any other
// agent's. A third is thus its own doing, and it fails without being run.
type suspects struct {
	byID    map[string]*wire.Suspect
	changed time.Time
	// A timer up to this serial, and due by this time of day, may have been under way.
	serial  uint64
	crashed time.Time
}

var suspectsKey = wire.PartKey{Class: wire.SuspectsPart}

func (u *suspects) encode() []byte {
	if len(u.byID) == 0 {
		return nil
	}
	stored := wire.Suspects{Changed: u.changed}
	for _, id := range slices.Sorted(maps.Keys(u.byID)) {
		stored.Steps = append(stored.Steps, *u.byID[id])
	}
	return wire.SuspectsFormat.Encode(&stored)
}

func (u *suspects) restore(stored *wire.Suspects) {
	u.byID, u.changed = map[string]*wire.Suspect{}, stored.Changed
	for i := range stored.Steps {
		u.byID[stored.Steps[i].ID] = &stored.Steps[i]
	}
}

func (u *suspects) deaths(id stream.StepID) uint64 {
	if suspect := u.byID[string(id[:])]; suspect != nil {
		return suspect.Deaths
	}
	return 0
}

func (u *suspects) marked(id stream.StepID) bool {
	suspect := u.byID[string(id[:])]
	return suspect != nil && suspect.Running
}

// accuse is for an agent whose last host may have crashed, before the given time of day.
func (a *agent) accuse(crashed time.Time) {
	a.suspects.serial, a.suspects.crashed = a.Notices, crashed
	for _, b := range a.notices {
		b.Repeat = true
	}
	for _, suspect := range a.suspects.byID {
		if suspect.Running {
			suspect.Deaths, a.suspects.changed = suspect.Deaths+1, a.n.s.engine.Wall()
		}
	}
	a.acquit()
}

// acquit takes back the marks of the steps that are not running after all.
func (a *agent) acquit() {
	marked := false
	maps.DeleteFunc(a.suspects.byID, func(_ string, suspect *wire.Suspect) bool {
		marked, suspect.Running = marked || suspect.Running, false
		return suspect.Deaths == 0
	})
	if marked {
		a.Note(suspectsKey)
	}
}

// repeats reports whether any of a run's steps may have been under way at a crash.
func (a *agent) repeats(r *Run) bool {
	u := &a.suspects
	return slices.ContainsFunc(r.batches, func(b *router.Batch) bool { return b.Repeat }) ||
		// A recovery action counts its hosts itself.
		slices.ContainsFunc(r.timers, func(t *timer) bool { return t.Serial <= u.serial && !t.At.After(u.crashed) && t.name != recoveryTimer })
}

// screen cuts a run down to the steps that may run together, and reports whether they
// may start. Otherwise the agent is touched when they may.
func (a *agent) screen(r *Run) bool {
	u, s := &a.suspects, a.n.s
	if a.volatile || len(u.byID) == 0 && !a.repeats(r) {
		return true
	}
	ids := r.stepIDs(limit.SuspectSteps)
	accused := slices.IndexFunc(ids, func(id stream.StepID) bool { return u.deaths(id) > 0 })
	if accused >= 0 {
		ids = ids[:max(accused, 1)]
	}
	r.steps = len(ids)
	switch deaths := u.deaths(ids[0]); {
	case deaths >= limit.Deaths:
		a.doomed = doomed{ids[0], fault.New(fault.HandlerFailed, "agent %q: its host died at least %d times while the handler had this message", r.Agent, deaths)}
		s.engine.Warn("a message that keeps killing its host has been failed", "agent", r.Agent)
		return true
	case deaths == limit.Deaths-1 && !s.solo.claim(a):
		return false
	case u.marked(ids[0]):
		if unmarked := slices.IndexFunc(ids, func(id stream.StepID) bool { return !u.marked(id) }); unmarked >= 0 {
			r.steps = unmarked
		}
		return true
	case deaths == 0 && !a.repeats(r):
		a.acquit()
		return true
	}
	a.mark(ids)
	// The same steps must be picked again.
	a.timersLast = len(r.timers) == 0
	return false
}

func (a *agent) mark(ids []stream.StepID) {
	u := &a.suspects
	if a.acquit(); u.byID == nil {
		u.byID = map[string]*wire.Suspect{}
	}
	for _, id := range ids {
		u.byID[string(id[:])] = &wire.Suspect{ID: string(id[:]), Deaths: u.deaths(id), Running: true}
	}
	u.changed = a.n.s.engine.Wall()
	a.save(suspectsKey)
	a.await()
}

// clearSuspects forgets the steps whose handlers have returned.
func (a *agent) clearSuspects(r *Run) {
	u, s := &a.suspects, a.n.s
	if len(u.byID) == 0 {
		return
	}
	returned, before := len(r.results), len(u.byID)
	if r.retry != nil {
		returned++
	}
	for _, id := range r.stepIDs(returned) {
		delete(u.byID, string(id[:]))
	}
	if len(u.byID) == before {
		return
	}
	// The next step's crash must not be held against these.
	a.acquit()
	a.save(suspectsKey)
	a.await()
	s.engine.Once(a.Gate(), func() { s.solo.release(a) })
}

// expireSuspects forgets them if they have not come back. It returns when to look again.
func (a *agent) expireSuspects() time.Time {
	u, s := &a.suspects, a.n.s
	if len(u.byID) == 0 {
		return time.Time{}
	}
	if due := u.changed.Add(s.engine.Timing.Mark); due.After(s.engine.Wall()) {
		return due
	}
	u.byID = nil
	a.Note(suspectsKey)
	return time.Time{}
}

// solo lets one agent's step run while no other does.
type solo struct {
	// running counts the runs under way.
	running int
	holder  *agent
	// until is when the others go on, if no run is under way: its group may not answer.
	until   time.Time
	waiting []*agent
}

// claim reports whether the agent has the site to itself, and otherwise has it touched
// when it may.
func (o *solo) claim(a *agent) bool {
	o.holder, o.until = a, a.n.s.engine.Now().Add(a.n.s.engine.Timing.Grace)
	return o.running == 0
}

// excludes reports whether an agent must wait for another, and if so has it touched later.
func (o *solo) excludes(a *agent) bool {
	if o.holder == nil || o.holder == a {
		return false
	}
	if o.running == 0 && a.n.s.engine.Reached(a, o.until) {
		o.release(o.holder)
		return false
	}
	if !a.excluded {
		a.excluded, o.waiting = true, append(o.waiting, a)
	}
	return true
}

func (o *solo) ended(s *Site) {
	if o.running--; o.running == 0 && o.holder != nil {
		o.until = s.engine.Now().Add(s.engine.Timing.Grace)
		s.engine.Touch(o.holder)
		o.wake(s)
	}
}

func (o *solo) release(a *agent) {
	if o.holder == a {
		o.holder = nil
		o.wake(a.n.s)
	}
}

func (o *solo) wake(s *Site) {
	for _, a := range o.waiting {
		a.excluded = false
		s.engine.Touch(a)
	}
	o.waiting = nil
}
