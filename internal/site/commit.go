package site

import (
	"slices"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/journey"
	"github.com/fpnode/fpnode/internal/kinds"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
	"github.com/fpnode/fpnode/router/stream"
)

// startRun schedules the waiting steps, unless the agent's queues push back.
func (a *agent) startRun() {
	s := a.n.s
	code := s.code(a.Kind, 0)
	switch {
	case a.awaited > 0 || a.stage != nil && a.stage.runs >= limit.WithheldRuns:
		return
	case code.pending():
		a.awaitCode()
		return
	case code.Err != nil && (a.timers.urgent() != nil || a.replica != nil && !a.evacuation.stuck):
		// It will move to a peer that can run it.
		return
	case s.solo.excludes(a):
		return
	}
	outboxFull, paused := a.backPressure()
	if paused {
		return
	}
	r := &Run{
		agent: a, kindName: a.Kind, kind: code.Kind, recovery: code.Recovery, missing: code.Err,
		Agent: a.n.key, Stay: a.n.entry.Stay(), self: s.roster.Self(), keys: a.keys, bounds: &s.engine.Bounds,
		env: agentrt.Env{
			Agent: a.n.key, Peer: s.roster.Name(s.engine.Self.Site), Now: s.engine.Wall(), Log: s.cfg.Log,
			Briefcase: a.briefcase.Draft(), OutboxFull: outboxFull, TimersFull: a.timers.full(&s.engine.Bounds),
		},
	}
	a.expireKeys()
	a.pickSteps(r)
	if !a.screen(r) {
		return
	}
	r.traveller, r.lettersFull = journey.Launched(a.briefcase), s.letters.Overfull()
	if r.env.Spill = !r.traveller && !s.letters.Full(); s.cfg.Place != nil {
		s.runs++
		r.visit, r.env.Use = visit{place: s.cfg.Place, boot: s.engine.Boot(), serial: s.runs}, r.use
	}
	r.results, r.doomed = make([]router.Result, 0, r.steps), a.doomed
	a.run, a.timersLast = r, len(r.timers) > 0
	s.solo.running++
	s.effects.Runs = append(s.effects.Runs, r)
}

// pickSteps takes timers and messages in turn.
func (a *agent) pickSteps(r *Run) {
	waiting := a.inbox.Waiting(router.Steps)
	if urgent := a.timers.urgent(); urgent != nil {
		r.timers = []*timer{urgent}
	} else if !a.timersLast || len(waiting) == 0 {
		r.timers = a.timers.due(a.n.s.engine.Wall(), limit.RunMessages)
	}
	if r.steps = len(r.timers); r.steps > 0 {
		return
	}
	count := 0
	for ; count < len(waiting) && r.steps < limit.RunMessages; count++ {
		r.steps += len(waiting[count].Messages)
	}
	r.batches = slices.Clone(waiting[:count])
}

// apply commits a run: all its changes go into one commit, behind one gate.
func (in Ran) apply(s *Site) {
	r, a := in.Run, in.Run.agent
	a.endRun()
	if r.applied = true; a.Retired() || !a.n.entry.Present() {
		return
	}
	a.n.Use()
	if r.env.StepID == a.doomed.step {
		// A retry under the same key is the same step, and must get its chance.
		a.doomed = doomed{}
	}
	a.judgeFailures(r)
	s.engine.Counters.Steps += uint64(len(r.results))

	for _, folder := range r.env.Briefcase.Commit() {
		a.Note(wire.PartKey{Class: wire.FolderPart, Text: folder})
		r.bytes += len(folder) + len(a.briefcase.Get(folder))
	}
	a.Charge(r.bytes)
	for _, key := range r.newKeys.All() {
		keyed, _ := r.newKeys.Get(key)
		a.keys.Set(key, keyed)
		a.Note(wire.PartKey{Class: wire.KeyPart, Text: key})
	}
	a.expireKeys()
	for _, intent := range r.intents {
		if r.env.Spill && r.env.OutboxFull != nil && r.env.OutboxFull(intent.Agent) {
			a.spill(intent)
		} else {
			a.intend(intent)
		}
	}
	if r.visit.tx != "" {
		a.owe(r.visit.tx)
	}
	a.applyTimers(r)
	if r.exit {
		a.Ended = s.engine.Wall()
	} else if r.moveTo != "" {
		a.MoveTo, a.MoveTraceparent = r.moveTo, r.traceparent
		a.SaveHeader()
	}
	for results := r.results; len(results) > 0 && len(r.timers) == 0; {
		count := min(len(results), len(a.inbox.Waiting(router.Steps)[0].Messages))
		a.finish(router.Steps, results[:count:count])
		results, a.carried = results[count:], max(0, a.carried-count)
	}
	if r.retry != nil {
		a.retryLater(r)
	}
	a.clearSuspects(r)
	if a.stage != nil {
		a.stage.runs++
		s.engine.Observe(a.Gate(), func() {
			a.stage.runs--
			s.effects.Decided = append(s.effects.Decided, r)
			s.engine.Touch(a)
		})
	}
	if a.ended() {
		a.end()
	} else if r.checkpoint && !a.Optimistic {
		a.await()
	}
	a.rewatch()
}

func (a *agent) intend(intent agentrt.Intent) {
	s := a.n.s
	p := &stream.Pending{Message: router.Message{Durable: true, Body: intent.Body, Traceparent: intent.Traceparent}, Mode: s.cfg.Route, AskID: intent.AskID}
	// A home that travels has a home of its own to send to.
	switch home := a.Kind == kinds.Home && !journey.Launched(a.briefcase); {
	case intent.Spawn != nil:
		spawn := wire.Spawn{ID: s.engine.Nonce(), Spec: *intent.Spawn}
		p.Op, p.Body = router.OpSpawn, wire.SpawnFormat.Encode(&spawn)
	case home && intent.Ask:
		p.Op, p.Mode = router.OpWatch, router.Failover
	case home:
		p.Op = router.OpLaunch
	case intent.Ask:
		p.Op = router.OpAsk
	}
	a.outboxes.Push(intent.Agent, p)
}

func (a *agent) endRun() {
	a.run = nil
	a.n.s.solo.ended(a.n.s)
	a.n.s.engine.Touch(a)
}

// doomed is a step that fails without being run, since its handler did not return or
// has killed its hosts.
type doomed struct {
	step  stream.StepID
	cause *fault.Error
}

// apply drops a whole run, since the handler that is stuck may still change its
// draft. The steps before that one simply run again.
func (in Overran) apply(s *Site) {
	r, a := in.Run, in.Run.agent
	a.endRun()
	r.abandoned.Store(true)
	a.timersLast, a.rerun = len(r.timers) == 0, true
	// The stuck handler can go on reading the old ones.
	a.briefcase, a.keys = a.briefcase.Clone(), a.keys.Clone()
	if ids := r.stepIDs(in.Step + 1); len(ids) > in.Step {
		a.doomed = doomed{ids[in.Step], fault.New(fault.HandlerFailed,
			"agent %q: the handler did not return within %v; its step is dropped, but what it does outside the agent may have happened", r.Agent, in.Limit)}
	}
}
