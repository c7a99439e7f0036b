package host

import (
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
	if a.header.MoveTo != "" || a.change.staging != nil || a.roster.Phase() == members.Stopping {
		return
	}
	if (a.timersWait() || !a.timersDue()) && a.inbox.Count(router.Steps) == 0 {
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
		r.use, r.env.Use = placeUse{place: h.cfg.Place, boot: a.engine.Boot(), serial: h.serial}, r.placeFunc
	}
	r.results, r.forced = make([]router.Result, 0, r.steps), a.forced
	a.run, a.timersLast = r, len(r.timers) > 0
	h.isolation.running++
	r.room, a.promised = a.room()
	h.promised += a.promised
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
	e, h, dead := a.engine, a.host, a.host.parts.Letters
	r := h.blankRun()
	r.Agent, r.Stay, r.Protect, r.agent = a.name, a.entry.Stay(), a.header.Protect, a
	r.kind, r.code, r.keys, r.self, r.bounds = a.header.Kind, found, a.keys, a.roster.Self(), &e.Bounds
	r.traveller, r.lettersFull = journey.Launched(a.briefcase), dead.Overfull()
	r.env = agentrt.Env{
		Agent: a.name, Peer: r.self.Name, Now: e.Wall(), Log: h.cfg.Log, Briefcase: r.draft.DraftOf(a.briefcase),
		OutboxFull: outboxFull, Spill: !r.traveller && !dead.Full(), TimersFull: a.timers.full(&e.Bounds),
	}
	return r
}

// pickSteps takes timers and messages in turn.
func (a *Agent) pickSteps(r *Run) {
	waiting := a.inbox.Waiting(router.Steps)
	if urgent := a.timers.urgent(); urgent != nil {
		r.timers = []*timer{urgent}
	} else if (!a.timersLast || len(waiting) == 0) && !a.timersWait() {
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
	r.batches = append(r.batches, waiting[:count]...)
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
