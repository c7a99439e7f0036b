package host

import (
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
	"github.com/fpnode/fpnode/router/stream"
)

// Apply takes back a run that has been executed. All its changes go into one commit,
// behind one gate.
func (h *Host) Apply(r *Run) {
	a := r.agent
	if a.copying {
		a.heldRun = r
		return
	}
	a.endRun()
	r.applied = true
	if a.Retired() || !a.entry.Present() {
		return
	}
	a.agents.unit.Use()
	if r.env.StepID == a.forced.step {
		// A retry under the same key is the same step, and must get its chance.
		a.forced = forcedFailure{}
	}
	a.judgeFailures(r)
	a.engine.Counters.Steps += uint64(len(r.results))

	a.applyState(r)
	a.applyIntents(r)
	if r.use.tx != "" {
		a.oweOutcome(r.use.tx)
	}
	a.applyTimers(r)
	if r.exit {
		a.header.Ended = a.engine.Wall()
	} else if r.moveTo != "" {
		a.header.MoveTo, a.header.MoveTraceparent = r.moveTo, r.traceparent
		a.durability.SaveHeader()
	}
	a.finishMessages(r)
	if r.retry != nil {
		a.retryLater(r)
	}
	a.clearSuspects(r)
	if a.group != nil {
		a.awaitDecision(r)
	} else {
		h.runs.applied = append(h.runs.applied, r)
	}
	if a.Ended() {
		a.end()
	} else if r.checkpoint && !a.header.Optimistic {
		a.await()
	}
	a.rewatch()
	h.release(r)
}

// applyState keeps the changes to the briefcase and the keys.
func (a *Agent) applyState(r *Run) {
	r.draft.CommitEach(func(folder string, contents []byte) {
		a.note(wire.FolderPart, folder)
		r.bytes += len(folder) + len(contents)
	})
	a.forgetDeleted()
	a.durability.Charge(r.bytes)
	for _, key := range r.newKeys.All() {
		keyed, _ := r.newKeys.Get(key)
		a.keys.Set(key, keyed)
		a.note(wire.KeyPart, key)
	}
	a.expireKeys()
}

func (a *Agent) applyIntents(r *Run) {
	spills := r.env.Spill && r.env.OutboxFull != nil
	for _, intent := range r.intents {
		if spills && r.env.OutboxFull(intent.Agent) {
			a.keepLetter(a.spillLetter(intent))
		} else {
			a.send(intent)
		}
	}
}

func (a *Agent) send(intent agentrt.Intent) {
	p := &stream.Pending{
		Message: router.Message{Durable: true, Body: intent.Body, Traceparent: intent.Traceparent},
		Mode:    a.host.cfg.Route, AskID: intent.AskID,
	}
	switch {
	case intent.Spawn != nil:
		p.Op, p.Body = router.OpSpawn, wire.SpawnFormat.Encode(&wire.Spawn{ID: a.engine.Nonce(), Spec: *intent.Spawn})
	case a.isHome():
		sendFromHome(p, intent)
	case intent.Ask:
		p.Op = router.OpAsk
	}
	a.outboxes.Push(intent.Agent, p)
}

// finishMessages answers the run's messages, a batch at a time.
func (a *Agent) finishMessages(r *Run) {
	if len(r.timers) > 0 {
		return
	}
	for results := r.results; len(results) > 0; {
		b := a.inbox.Waiting(router.Steps)[0]
		count := min(len(results), len(b.Messages))
		if count == len(b.Messages) {
			r.finished++
		}
		a.finish(router.Steps, results[:count:count]...)
		results = results[count:]
		a.carried = max(0, a.carried-count)
	}
}

// awaitDecision tells the driver when the group has committed a run.
func (a *Agent) awaitDecision(r *Run) {
	a.undecided++
	a.engine.Observe(a.gate(), func() {
		if a.undecided >= limit.WithheldRuns {
			a.touch()
		}
		a.undecided--
		a.host.runs.Decided = append(a.host.runs.Decided, r)
	})
}

func (a *Agent) endRun() {
	a.host.promised -= a.promised
	a.run = nil
	a.host.isolation.runEnded()
	a.touch()
}

// Abandon gives up on a run whose handler has not returned in the time allowed, after it
// had finished some steps. It drops the whole run, since the handler that is stuck may
// still change its draft. The steps before that one simply run again.
func (h *Host) Abandon(r *Run, finished int, allowed time.Duration) {
	a := r.agent
	a.endRun()
	r.abandoned.Store(true)
	a.timersLast, a.rerun = len(r.timers) == 0, true
	// The stuck handler can go on reading the old ones.
	a.briefcase, a.keys = a.briefcase.Clone(), a.keys.Clone()
	for _, b := range r.batches {
		b.Exclusive = false
	}
	a.reopenFolders()
	if ids := r.stepIDs(finished + 1); len(ids) > finished {
		a.forced = forcedFailure{ids[finished], fault.New(fault.HandlerFailed,
			"agent %q: the handler did not return within %v; its step is dropped, but what it does outside the agent may have happened", r.Agent, allowed)}
	}
}
