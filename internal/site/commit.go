package site

import (
	"slices"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/internal/delivery"
	"github.com/fpnode/fpnode/internal/journey"
	"github.com/fpnode/fpnode/internal/kinds"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
)

// startRun schedules the waiting steps, unless the agent's queues push back.
func (a *agent) startRun() {
	s := a.n.s
	outboxFull := a.outbox.count >= limit.OutboxMessages || a.outbox.bytes >= limit.OutboxBytes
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
	case !outboxFull && !a.inbox.RepliesFull():
		a.drained = s.now
	case !s.reached(a, a.drained.Add(s.timing.Stall)):
		return
	case a.inbox.RepliesFull():
		a.inbox.ShedReplies()
	}
	r := &Run{
		agent: a, kindName: a.Kind, kind: code.Kind, recovery: code.Recovery, missing: code.Err,
		Agent: a.n.key, Stay: a.n.Tables.Mob, self: s.roster.members[s.self.Site], keys: a.keys, overran: a.overran,
		env: agentrt.Env{
			Agent: a.n.key, Peer: s.roster.name(s.self.Site), Now: s.wall, Log: s.cfg.Log,
			Briefcase: a.briefcase.Draft(), OutboxFull: outboxFull, TimersFull: a.timers.full(),
		},
		room: limit.OutboxMessages - a.outbox.count,
	}
	if r.traveller = journey.Launched(a.briefcase); s.cfg.Place != nil {
		s.runs++
		r.visit, r.env.Use = visit{place: s.cfg.Place, boot: s.boot, serial: s.runs}, r.use
	}
	waiting := a.inbox.Waiting(delivery.Steps)
	if urgent := a.timers.urgent(); urgent != nil {
		r.timers = []*timer{urgent}
	} else if a.timersNext = !a.timersNext; a.timersNext || len(waiting) == 0 {
		r.timers = a.timers.due(s.wall, limit.RunMessages)
	}
	if len(r.timers) == 0 {
		count, messages := 0, 0
		for ; count < len(waiting) && messages < limit.RunMessages; count++ {
			messages += len(waiting[count].Messages)
		}
		r.batches, r.results = slices.Clone(waiting[:count]), make([]delivery.Result, 0, messages)
	}
	a.run = r
	s.effects.Runs = append(s.effects.Runs, r)
}

// apply commits a run: all its changes go into one commit, behind one gate.
func (in Ran) apply(s *Site) {
	r, a := in.Run, in.Run.agent
	a.run = nil
	s.touch(a)
	if a.retired || !a.n.Tables.Present {
		return
	}
	a.n.used = s.now
	s.stats.Steps += uint64(len(r.results))

	for _, folder := range r.env.Briefcase.Commit() {
		a.note(wire.PartKey{Class: wire.FolderPart, Text: folder})
	}
	for _, key := range r.newKeys.All() {
		keyed, _ := r.newKeys.Get(key)
		a.keys.Add(key, keyed)
		a.note(wire.PartKey{Class: wire.KeyPart, Text: key})
	}
	a.expireKeys()
	for _, intent := range r.intents {
		a.intend(intent)
	}
	if r.visit.tx != "" {
		a.owe(r.visit.tx)
	}
	a.applyTimers(r)
	if r.exit {
		a.Ended = s.wall
	} else if r.moveTo != "" {
		a.MoveTo, a.MoveTraceparent = r.moveTo, r.traceparent
		a.saveHeader()
	}
	for results := r.results; len(results) > 0 && len(r.timers) == 0; {
		count := min(len(results), len(a.inbox.Waiting(delivery.Steps)[0].Messages))
		a.finish(delivery.Steps, results[:count:count])
		results, a.carried = results[count:], max(0, a.carried-count)
	}
	if a.stage != nil {
		a.stage.runs++
		s.once(a.gate(), func() {
			a.stage.runs--
			s.effects.Decided = append(s.effects.Decided, r)
			s.touch(a)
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
	p := &delivery.Pending{Message: delivery.Message{Durable: true, Body: intent.Body, Traceparent: intent.Traceparent}, Mode: s.cfg.Route}
	// A home that travels has a home of its own to send to.
	switch home := a.Kind == kinds.Home && !journey.Launched(a.briefcase); {
	case intent.Spawn != nil:
		spawn := wire.Spawn{ID: s.nonce(), Spec: *intent.Spawn}
		p.Op, p.Body = delivery.OpSpawn, wire.SpawnFormat.Encode(&spawn)
	case home && intent.Ask:
		p.Op, p.Mode = delivery.OpWatch, router.Failover
	case home:
		p.Op = delivery.OpLaunch
	case intent.Ask:
		p.Op = delivery.OpAsk
	}
	a.sender(intent.Agent).push(p)
}

// overrun is a step whose handler did not return within a limit.
type overrun struct {
	step  [24]byte
	limit time.Duration
}

// apply drops a whole run, since the handler that is stuck may still change its
// draft. The steps before that one simply run again.
func (in Overran) apply(s *Site) {
	r, a := in.Run, in.Run.agent
	a.run = nil
	s.touch(a)
	r.abandoned.Store(true)
	a.timersNext, a.rerun = len(r.timers) == 0, true
	// The stuck handler can go on reading the old ones.
	a.briefcase, a.keys = a.briefcase.Clone(), a.keys.Clone()
	if in.Step < len(r.timers) {
		t := r.timers[in.Step]
		a.overran = overrun{r.storedID(t.ID, t.Serial), in.Limit}
	}
	for _, b := range r.batches {
		if in.Step < len(b.Messages) {
			a.overran = overrun{r.messageID(b, &b.Messages[in.Step]), in.Limit}
			return
		}
		in.Step -= len(b.Messages)
	}
}
