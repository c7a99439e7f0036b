package host

import (
	"cmp"
	"encoding/hex"
	"maps"
	"slices"
	"time"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
)

// retries is an agent's steps that have failed while nobody waited. Each is tried again
// until Config.RetryFor has passed, and waits meanwhile where it was stored anyway: a
// message at its sender, a timer among the timers, a notice here.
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

// parked is a notice that has failed, and those that must not overtake it.
type parked struct {
	notices []*router.Batch
	until   time.Time
}

const (
	// graceShare is the share of RetryFor that a step gets although its time has gone by in
	// waiting. So a short outage fails nothing, and a long run of bad messages still ends.
	graceShare = 20
	// warnAfterTries keeps a failure that lasts less than some seconds out of the log.
	warnAfterTries = 8
)

// judgeFailures forgets the failures of the steps that a run has ended. If its last is
// to be tried again it takes that out of the results, and otherwise it clears r.retry.
func (a *Agent) judgeFailures(r *Run) {
	if len(a.retries.spent) > 0 {
		a.forgetSpent(r)
	}
	switch last := len(r.results) - 1; {
	case r.retry == nil:
	case r.room.postponed || a.mayRetry(r):
		r.results = r.results[:last]
	default:
		r.retry = nil
		if b := r.batchOf(last); b != nil {
			put(&a.retries.spent, sourceOf(b), a.engine.Now())
		}
	}
	if len(a.retries.failures) == 0 {
		return
	}
	for i, id := range r.stepIDs(len(r.results)) {
		if a.dropFailure(string(id[:])) && r.results[i].Fault == nil && len(r.batches) > 0 {
			a.inbox.Recovered(r.batchOf(i).Stream)
		}
	}
}

// forgetSpent gives sources their grace again, after a while or a step that succeeds.
func (a *Agent) forgetSpent(r *Run) {
	spent := a.retries.spent
	maps.DeleteFunc(spent, func(_ source, at time.Time) bool { return a.engine.Since(at) > a.engine.Timing.RetryMax })
	for i := 0; i < len(r.results) && len(spent) > 0 && len(r.batches) > 0; i++ {
		if r.results[i].Fault == nil {
			delete(spent, sourceOf(r.batchOf(i)))
		}
	}
}

// mayRetry completes r.retry, and reports whether the step has time left.
func (a *Agent) mayRetry(r *Run) bool {
	e, f, retryFor := a.engine, r.retry, a.host.cfg.RetryFor
	now := e.Wall()
	f.Since, f.Last, f.Tries = now, now, 1
	streamed := false
	if b := r.batchOf(len(r.results) - 1); b != nil {
		mark := a.inbox.Mark(b.Stream)
		streamed = mark != nil
		// The messages behind one that fails have waited for as long, so they share its time.
		if streamed {
			f.Since = cmp.Or(mark.Failing, now)
		} else {
			f.Since = cmp.Or(b.Messages[0].DueAt(), now)
		}
		if _, spent := a.retries.spent[sourceOf(b)]; !spent {
			f.Since = engine.Latest(f.Since, now.Add(retryFor/graceShare-retryFor))
		}
		f.From = cmp.Or(f.From, b.From)
	}
	if last := a.retries.failures[string(r.env.StepID[:])]; last != nil {
		// Time in which it could not be tried does not count, nor does a step of the clock.
		untried := max(0, r.env.Now.Sub(last.Last)-2*e.Timing.RetryMax)
		f.Since, f.Tries, f.Aside = last.Since.Add(untried), last.Tries+1, last.Aside
	}
	f.Since = e.NotAfterNow(f.Since)
	// A timer or a notice would become a letter here, so it waits for room.
	noRoom := !streamed && a.host.parts.Letters.Overfull()
	return !f.Aside && (now.Sub(f.Since) < retryFor || noRoom)
}

// retryLater puts back the step that ended a run. The steps before it have been applied.
func (a *Agent) retryLater(r *Run) {
	if r.room.postponed {
		a.postpone(r)
		return
	}
	e, f, id := a.engine, r.retry, string(r.env.StepID[:])
	pause := min(e.Timing.Retry<<min(f.Tries-1, 16), e.Timing.RetryMax)
	if left := a.host.cfg.RetryFor - e.Wall().Sub(f.Since); left > 0 {
		pause = min(pause, left)
	}
	if b := r.batchOf(len(r.results)); b != nil {
		a.putBack(b, pause, f.Since)
	} else {
		t := r.timers[len(r.results)]
		again := t.Timer
		again.FirstAt, again.FirstSet = cmp.Or(t.FirstAt, t.At), cmp.Or(t.FirstSet, t.Set)
		again.At, again.Set, again.ID = e.Wall().Add(pause), e.Wall(), id
		a.setTimer(t.name, again)
	}
	put(&a.retries.failures, id, f)
	a.note(wire.FailurePart, id)
	a.listFailing()
	a.expireLater()
	if f.Tries == warnAfterTries {
		e.Warn("a handler keeps failing, and is being tried again; `fpnode failing` lists such steps", "agent", a.name, "from", f.From, "err", f.Reason)
	}
}

// putBack has the first waiting message, which is of that batch, come again after a pause.
// failing is since when its stream has.
func (a *Agent) putBack(b *router.Batch, pause time.Duration, failing time.Time) {
	if b.IsNotice() {
		a.park(b.From, a.engine.After(pause))
	} else {
		receipt := a.inbox.Stall(failing, a.engine.Wall())
		receipt.Pause = pause
		a.durability.Hold()
		a.sendToOrigin(b, receipt)
	}
	// The agent's next move need not wait for what has been put back.
	a.carried = min(a.carried, a.inbox.Count(router.Steps))
}

func (a *Agent) dropFailure(id string) (found bool) {
	if a.retries.failures[id] == nil {
		return false
	}
	delete(a.retries.failures, id)
	a.note(wire.FailurePart, id)
	a.listFailing()
	return true
}

func (a *Agent) listFailing() { a.host.failing.set(a, len(a.retries.failures) > 0) }

// expireFailures forgets the steps that have not come back. It returns when to look again.
func (a *Agent) expireFailures() (next time.Time) {
	for _, id := range slices.Sorted(maps.Keys(a.retries.failures)) {
		if due := a.retries.failures[id].Last.Add(a.engine.Timing.Mark); due.After(a.engine.Wall()) {
			next = engine.Earliest(next, due)
		} else {
			a.dropFailure(id)
		}
	}
	return next
}

func (a *Agent) park(from string, until time.Time) {
	notices := a.inbox.Extract(func(b *router.Batch) bool { return b.IsNotice() && b.From == from })
	put(&a.retries.parked, from, &parked{notices, until})
	a.retries.unparkAt = engine.Earliest(a.retries.unparkAt, until)
}

// unpark queues the notices whose pause is over.
func (a *Agent) unpark() {
	r := &a.retries
	if r.unparkAt.IsZero() || !a.engine.Reached(a, r.unparkAt) {
		return
	}
	r.unparkAt = time.Time{}
	for _, from := range slices.Sorted(maps.Keys(r.parked)) {
		p := r.parked[from]
		if !a.engine.Reached(a, p.until) {
			r.unparkAt = engine.Earliest(r.unparkAt, p.until)
			continue
		}
		delete(r.parked, from)
		for _, b := range p.notices {
			a.inbox.Queue(b)
		}
	}
}

// setAside makes the next try of a step, or of all that fail if id is empty, its last.
func (a *Agent) setAside(id string) *fault.Error {
	found := false
	for _, step := range slices.Sorted(maps.Keys(a.retries.failures)) {
		if id == "" || id == hex.EncodeToString([]byte(step)) {
			found = true
			a.retries.failures[step].Aside = true
			a.note(wire.FailurePart, step)
		}
	}
	switch {
	case found:
		return nil
	case id == "":
		return fault.New(fault.NotFound, "agent %q has no step that is failing", a.name)
	default:
		return fault.New(fault.NotFound, "agent %q has no failing step %.64q; `fpnode failing` lists them", a.name, id)
	}
}
