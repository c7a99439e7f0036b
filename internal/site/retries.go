package site

import (
	"cmp"
	"encoding/hex"
	"maps"
	"slices"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
	"github.com/fpnode/fpnode/router/stream"
)

// retries is an agent's steps that have failed while nobody waited. Each is tried again
// until Config.RetryFor has passed, and waits meanwhile where it was stored anyway: a
// message at its sender (see stall.go), a timer among the timers, a notice here.
type retries struct {
	// failures is by the ID of the step.
	failures map[string]*wire.Failure
	// parked has the notices that wait for a retry, by whom they are from. unparkAt is
	// not after any is due.
	parked   map[string]*parked
	unparkAt time.Time
	// spent has the sources whose last step has just run out of time, and when.
	spent map[source]time.Time
}

// source is what keeps some steps in order: a stream, or the agent that notices are from.
type source struct {
	stream router.Stream
	from   string
}

func sourceOf(b *router.Batch) source { return source{b.Stream, b.From} }

// graceShare is the share of RetryFor that a step gets although its time has gone by in
// waiting. So a short outage fails nothing, and a long run of bad messages still ends.
const graceShare = 20

// parked is a notice that has failed, and those that must not overtake it.
type parked struct {
	notices []*router.Batch
	until   time.Time
}

// judgeFailures forgets the failures of the steps that a run has ended. If its last is
// to be tried again it takes that out of the results, and otherwise it clears r.retry.
func (a *agent) judgeFailures(r *Run) {
	s := a.n.s
	maps.DeleteFunc(a.spent, func(_ source, at time.Time) bool { return s.engine.Now().Sub(at) > s.engine.Timing.RetryMax })
	for i := 0; i < len(r.results) && len(a.spent) > 0 && r.batches != nil; i++ {
		if r.results[i].Fault == nil {
			delete(a.spent, sourceOf(r.batchOf(i)))
		}
	}
	switch last := len(r.results) - 1; {
	case r.retry == nil:
	case a.mayRetry(r):
		r.results = r.results[:last]
	default:
		if r.retry = nil; r.batches != nil {
			a.spend(sourceOf(r.batchOf(last)))
		}
	}
	if len(a.failures) == 0 {
		return
	}
	for i, id := range r.stepIDs(len(r.results)) {
		if a.dropFailure(string(id[:])) && r.results[i].Fault == nil && r.batches != nil {
			a.inbox.Recovered(r.batchOf(i).Stream)
		}
	}
}

func (a *agent) spend(from source) {
	if a.spent == nil {
		a.spent = map[source]time.Time{}
	}
	a.spent[from] = a.n.s.engine.Now()
}

// mayRetry completes r.retry, and reports whether the step has time left.
func (a *agent) mayRetry(r *Run) bool {
	s, f := a.n.s, r.retry
	f.Since, f.Last, f.Tries = s.engine.Wall(), s.engine.Wall(), 1
	streamed := false
	if b := r.batchOf(len(r.results) - 1); b != nil {
		var mark stream.Mark
		// The messages behind one that fails have waited for as long, so they share its time.
		if mark, streamed = a.inbox.Mark(b.Stream); streamed {
			f.Since = cmp.Or(mark.Failing, f.Since)
		} else {
			f.Since = cmp.Or(b.Messages[0].DueAt(), f.Since)
		}
		if _, found := a.spent[sourceOf(b)]; !found {
			f.Since = engine.Latest(f.Since, s.engine.Wall().Add(s.cfg.RetryFor/graceShare-s.cfg.RetryFor))
		}
		if f.From == "" {
			f.From = b.From
		}
	}
	if last := a.failures[string(r.env.StepID[:])]; last != nil {
		// Time in which it could not be tried does not count, nor does a step of the clock.
		untried := max(0, r.env.Now.Sub(last.Last)-2*s.engine.Timing.RetryMax)
		f.Since, f.Tries, f.Aside = last.Since.Add(untried), last.Tries+1, last.Aside
	}
	f.Since = s.engine.NotAfterNow(f.Since)
	return !f.Aside && (s.engine.Wall().Sub(f.Since) < s.cfg.RetryFor || !streamed && s.letters.Overfull())
}

// batchOf is nil for a timer.
func (r *Run) batchOf(step int) *router.Batch {
	for _, b := range r.batches {
		if step -= len(b.Messages); step < 0 {
			return b
		}
	}
	return nil
}

// retryLater puts back the step that ended a run. The steps before it have been applied.
func (a *agent) retryLater(r *Run) {
	s, f, id := a.n.s, r.retry, string(r.env.StepID[:])
	pause := min(s.engine.Timing.Retry<<min(f.Tries-1, 16), s.engine.Timing.RetryMax)
	if left := s.cfg.RetryFor - s.engine.Wall().Sub(f.Since); left > 0 {
		pause = min(pause, left)
	}
	switch b := r.batchOf(len(r.results)); {
	case b == nil:
		t := r.timers[len(r.results)]
		again := t.Timer
		again.FirstAt, again.FirstSet = cmp.Or(t.FirstAt, t.At), cmp.Or(t.FirstSet, t.Set)
		again.At, again.Set, again.ID = s.engine.Wall().Add(pause), s.engine.Wall(), id
		a.setTimer(t.name, again)
	case b.Stream == (router.Stream{}):
		a.park(b.From, s.engine.Now().Add(pause))
	default:
		receipt := a.inbox.Stall(f.Since, s.engine.Wall())
		receipt.Pause = pause
		// The agent's next move need not wait for what has been dropped.
		a.carried = min(a.carried, a.inbox.Count(router.Steps))
		a.Hold()
		a.sendToOrigin(b, receipt)
	}
	a.addFailure(id, f)
	a.Note(wire.PartKey{Class: wire.FailurePart, Text: id})
	a.listFailing()
	if a.expireAt.IsZero() {
		a.expireAt = s.engine.Now().Add(s.engine.Timing.Mark)
	}
	if f.Tries == warnAfterTries {
		s.engine.Warn("a handler keeps failing, and is being tried again; `fpnode failing` lists such steps", "agent", a.n.key, "from", f.From, "err", f.Reason)
	}
}

// warnAfterTries keeps a failure that lasts less than some seconds out of the log.
const warnAfterTries = 8

func (a *agent) addFailure(id string, f *wire.Failure) {
	if a.failures == nil {
		a.failures = map[string]*wire.Failure{}
	}
	a.failures[id] = f
}

func (a *agent) dropFailure(id string) (found bool) {
	if _, found = a.failures[id]; found {
		delete(a.failures, id)
		a.Note(wire.PartKey{Class: wire.FailurePart, Text: id})
		a.listFailing()
	}
	return found
}

func (a *agent) listFailing() {
	if len(a.failures) > 0 {
		a.n.s.failing[a] = true
	} else {
		delete(a.n.s.failing, a)
	}
}

// expireFailures forgets the steps that have not come back. It returns when to look again.
func (a *agent) expireFailures() (next time.Time) {
	s := a.n.s
	for _, id := range slices.Sorted(maps.Keys(a.failures)) {
		if due := a.failures[id].Last.Add(s.engine.Timing.Mark); due.After(s.engine.Wall()) {
			next = engine.Earliest(next, due)
		} else {
			a.dropFailure(id)
		}
	}
	return engine.Earliest(next, a.expireSuspects())
}

func (a *agent) park(from string, until time.Time) {
	if a.parked == nil {
		a.parked = map[string]*parked{}
	}
	notices := a.inbox.Extract(func(b *router.Batch) bool { return b.Stream == (router.Stream{}) && b.From == from })
	a.parked[from], a.unparkAt = &parked{notices, until}, engine.Earliest(a.unparkAt, until)
	a.carried = min(a.carried, a.inbox.Count(router.Steps))
}

// unpark queues the notices whose pause is over.
func (a *agent) unpark() {
	s := a.n.s
	if a.unparkAt.IsZero() || !s.engine.Reached(a, a.unparkAt) {
		return
	}
	a.unparkAt = time.Time{}
	for _, from := range slices.Sorted(maps.Keys(a.parked)) {
		p := a.parked[from]
		if !s.engine.Reached(a, p.until) {
			a.unparkAt = engine.Earliest(a.unparkAt, p.until)
			continue
		}
		delete(a.parked, from)
		for _, b := range p.notices {
			a.inbox.Queue(b)
		}
	}
}

// setAside makes the next try of a step, or of all that fail if id is empty, its last.
func (a *agent) setAside(id string) *fault.Error {
	found := false
	for _, step := range slices.Sorted(maps.Keys(a.failures)) {
		if id == "" || id == hex.EncodeToString([]byte(step)) {
			found, a.failures[step].Aside = true, true
			a.Note(wire.PartKey{Class: wire.FailurePart, Text: step})
		}
	}
	switch {
	case found:
		return nil
	case id == "":
		return fault.New(fault.NotFound, "agent %q has no step that is failing", a.n.key)
	default:
		return fault.New(fault.NotFound, "agent %q has no failing step %.64q; `fpnode failing` lists them", a.n.key, id)
	}
}

// Failing is a step that is being tried again.
type Failing struct {
	Agent string
	// ID is as Step.ID gives it.
	ID          string
	Type        agentrt.MessageType
	From        string
	Since, Last time.Time
	Tries       int
	Reason      string
}

// Failing lists those of the agents that run here, in no order.
func (s *Site) Failing() (all []Failing) {
	for a := range s.failing {
		for id, f := range a.failures {
			if a.here() {
				all = append(all, Failing{a.n.key, hex.EncodeToString([]byte(id)), f.Type, f.From, f.Since, f.Last, int(f.Tries), f.Reason})
			}
		}
	}
	return all
}
