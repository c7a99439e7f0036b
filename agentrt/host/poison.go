package host

import (
	"maps"
	"slices"
	"time"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
	"github.com/fpnode/fpnode/router/stream"
)

// suspects finds a poison step: one that kills its host, as a stack overflow does.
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

func (u *suspects) unmarked(id stream.StepID) bool {
	suspect := u.byID[string(id[:])]
	return suspect == nil || !suspect.Running
}

// repeats reports whether any of a run's steps may have been under way at a crash.
func (u *suspects) repeats(r *Run) bool {
	repeatedBatch := func(b *router.Batch) bool { return b.Repeat }
	// A recovery action counts its hosts itself.
	repeatedTimer := func(t *timer) bool { return t.Serial <= u.serial && !t.At.After(u.crashed) && t.name != recoveryTimer }
	return slices.ContainsFunc(r.batches, repeatedBatch) || slices.ContainsFunc(r.timers, repeatedTimer)
}

// suspectCrash is for an agent whose last host may have crashed, before the given time of day.
func (a *Agent) suspectCrash(crashed time.Time) {
	u := &a.suspects
	u.serial, u.crashed = a.header.Notices, crashed
	for _, b := range a.notices {
		b.Repeat = true
	}
	for _, suspect := range u.byID {
		if suspect.Running {
			suspect.Deaths++
			u.changed = a.engine.Wall()
		}
	}
	a.unmarkSuspects()
}

// unmarkSuspects takes back the marks of the steps that are not running after all.
func (a *Agent) unmarkSuspects() {
	marked := false
	for id, suspect := range a.suspects.byID {
		marked = marked || suspect.Running
		suspect.Running = false
		if suspect.Deaths == 0 {
			delete(a.suspects.byID, id)
		}
	}
	if marked {
		a.note(wire.SuspectsPart, "")
	}
}

// screen cuts a run down to the steps that may run together, and reports whether they
// may start. Otherwise the agent is touched when they may.
func (a *Agent) screen(r *Run) bool {
	u := &a.suspects
	if a.volatile() || len(u.byID) == 0 && !u.repeats(r) {
		return true
	}
	ids := r.stepIDs(limit.SuspectSteps)
	if first := slices.IndexFunc(ids, func(id stream.StepID) bool { return u.deaths(id) > 0 }); first >= 0 {
		ids = ids[:max(first, 1)]
	}
	r.steps = len(ids)
	switch deaths := u.deaths(ids[0]); {
	case deaths >= limit.Deaths:
		a.forced = forcedFailure{ids[0], fault.New(fault.HandlerFailed, "agent %q: its host died at least %d times while the handler had this message", r.Agent, deaths)}
		a.engine.Warn("a message that keeps killing its host has been failed", "agent", r.Agent)
		return true
	case deaths == limit.Deaths-1 && !a.host.isolation.claim(a):
		return false
	case !u.unmarked(ids[0]):
		if unmarked := slices.IndexFunc(ids, u.unmarked); unmarked >= 0 {
			r.steps = unmarked
		}
		return true
	case deaths == 0 && !u.repeats(r):
		a.unmarkSuspects()
		return true
	}
	a.markSuspects(ids)
	// The same steps must be picked again.
	a.timersLast = len(r.timers) == 0
	return false
}

func (a *Agent) markSuspects(ids []stream.StepID) {
	u := &a.suspects
	a.unmarkSuspects()
	for _, id := range ids {
		put(&u.byID, string(id[:]), &wire.Suspect{ID: string(id[:]), Deaths: u.deaths(id), Running: true})
	}
	u.changed = a.engine.Wall()
	a.save(wire.SuspectsPart, "")
	a.await()
}

// clearSuspects forgets the steps whose handlers have returned.
func (a *Agent) clearSuspects(r *Run) {
	u := &a.suspects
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
	a.unmarkSuspects()
	a.save(wire.SuspectsPart, "")
	a.await()
	a.engine.Once(a.gate(), func() { a.host.isolation.release(a) })
}

// expireSuspects forgets them if they have not come back. It returns when to look again.
func (a *Agent) expireSuspects() time.Time {
	u := &a.suspects
	if len(u.byID) == 0 {
		return time.Time{}
	}
	if due := u.changed.Add(a.engine.Timing.Mark); due.After(a.engine.Wall()) {
		return due
	}
	u.byID = nil
	a.note(wire.SuspectsPart, "")
	return time.Time{}
}

// isolation lets one agent's step run while no other does.
type isolation struct {
	engine *engine.Engine
	// running counts the runs under way.
	running int
	holder  *Agent
	// until is when the others go on, if no run is under way: its group may not answer.
	until   time.Time
	waiting []*Agent
	listed  map[*Agent]bool
}

// claim reports whether the agent has the site to itself, and otherwise has it touched
// when it may.
func (o *isolation) claim(a *Agent) bool {
	o.holder, o.until = a, o.engine.After(o.engine.Timing.Grace)
	return o.running == 0
}

// excludes reports whether an agent must wait for another, and if so has it touched later.
func (o *isolation) excludes(a *Agent) bool {
	if o.holder == nil || o.holder == a {
		return false
	}
	if o.running == 0 && o.engine.Reached(a, o.until) {
		o.release(o.holder)
		return false
	}
	if !o.listed[a] {
		put(&o.listed, a, true)
		o.waiting = append(o.waiting, a)
	}
	return true
}

func (o *isolation) runEnded() {
	o.running--
	if o.running == 0 && o.holder != nil {
		o.until = o.engine.After(o.engine.Timing.Grace)
		o.holder.touch()
		o.wake()
	}
}

func (o *isolation) release(a *Agent) {
	if o.holder == a {
		o.holder = nil
		o.wake()
	}
}

func (o *isolation) wake() {
	for _, a := range o.waiting {
		a.touch()
	}
	o.waiting, o.listed = nil, nil
}
