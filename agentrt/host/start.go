package host

import (
	"slices"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/agentrt/code"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/journey"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/router"
)

// startRun hands the waiting steps to the driver, unless something holds them back.
func (a *Agent) startRun() {
	if a.header.MoveTo != "" || a.roster.Phase() == members.Stopping {
		return
	}
	if !a.timersDue() && a.inbox.Count(router.Steps) == 0 {
		return
	}
	found := a.findCode()
	if a.awaited > 0 || a.undecided >= limit.WithheldRuns || a.awaitsCode(found) || a.host.isolation.excludes(a) {
		return
	}
	outboxFull, paused := a.backPressure()
	if paused {
		return
	}
	r := a.newRun(found, outboxFull)
	a.expireKeys()
	a.pickSteps(r)
	if !a.screen(r) {
		return
	}
	h := a.host
	if h.cfg.Place != nil {
		h.serial++
		r.use, r.env.Use = placeUse{place: h.cfg.Place, boot: a.engine.Boot(), serial: h.serial}, r.usePlace
	}
	r.results, r.forced = make([]router.Result, 0, r.steps), a.forced
	a.run, a.timersLast = r, len(r.timers) > 0
	h.isolation.running++
	h.runs.Ready = append(h.runs.Ready, r)
}

// awaitsCode reports whether the steps should wait for the code, here or at another site.
// Otherwise, if it is missing, they fail.
func (a *Agent) awaitsCode(found code.Code) bool {
	if found.Pending() {
		a.host.parts.Code.Await(a)
		return true
	}
	_, stuck := a.mover.Stuck()
	mayMove := a.group != nil && !stuck
	return found.Err != nil && (mayMove || a.timers.urgent() != nil)
}

func (a *Agent) newRun(found code.Code, outboxFull func(string) bool) *Run {
	e, dead, self := a.engine, a.host.parts.Letters, a.roster.Self()
	traveller := journey.Launched(a.briefcase)
	return &Run{
		Agent: a.name, Stay: a.entry.Stay(), agent: a,
		kind: a.header.Kind, code: found, keys: a.keys, self: self, bounds: &e.Bounds,
		traveller: traveller, lettersFull: dead.Overfull(),
		env: agentrt.Env{
			Agent: a.name, Peer: self.Name, Now: e.Wall(), Log: a.host.cfg.Log, Briefcase: a.briefcase.Draft(),
			OutboxFull: outboxFull, Spill: !traveller && !dead.Full(), TimersFull: a.timers.full(&e.Bounds),
		},
	}
}

// pickSteps takes timers and messages in turn.
func (a *Agent) pickSteps(r *Run) {
	waiting := a.inbox.Waiting(router.Steps)
	if urgent := a.timers.urgent(); urgent != nil {
		r.timers = []*timer{urgent}
	} else if !a.timersLast || len(waiting) == 0 {
		r.timers = a.timers.due(a.engine.Wall(), limit.RunMessages)
	}
	r.steps = len(r.timers)
	if r.steps > 0 {
		return
	}
	count := 0
	for ; count < len(waiting) && r.steps < limit.RunMessages; count++ {
		r.steps += len(waiting[count].Messages)
	}
	r.batches = slices.Clone(waiting[:count])
}

// backPressure pauses an agent while one of its queues is full and draining. If that
// has stopped, the agent goes on, and full says to whom it cannot send.
func (a *Agent) backPressure() (full func(agent string) bool, paused bool) {
	e := a.engine
	targets, drained := a.outboxes.Full()
	// Answers wait at their hosts, but refusals of its sends would pile up here.
	allFull := a.outboxes.AllFull() || a.noticeBytes > 2*limit.OutboxBytes
	if allFull || a.inbox.RepliesFull() {
		drained = engine.Latest(drained, a.drained)
	} else {
		a.drained = e.Now()
	}
	if !drained.IsZero() && !e.Reached(a, drained.Add(e.Timing.Stall)) {
		return nil, true
	}
	if a.inbox.RepliesFull() {
		a.inbox.ShedReplies()
	}
	if !allFull && targets == nil {
		return nil, false
	}
	return func(agent string) bool { return allFull || targets[agent] }, false
}
