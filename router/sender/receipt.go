package sender

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
	"github.com/fpnode/fpnode/router/stream"
)

func (x *Sender) receive(from addmemory.Site, r *router.Receipt) {
	if r.Status == router.Halted {
		x.halted = true
		return
	}
	x.engine.Touch(x)
	if r.Status == router.DeadEnd {
		x.takeDeadEnd(from)
		return
	}
	x.silent, x.bounced, x.halted = 0, false, false
	if r.Split != 0 {
		x.splitAt(r.Split)
	}
	if len(r.Inform) > 0 {
		x.to.entry.ReceiveInform(r.Inform)
	}
	if x.takeResults(from, r) {
		x.takeStatus(from, r)
	}
}

func (x *Sender) takeDeadEnd(from addmemory.Site) {
	if from == x.lastHost {
		x.abandonStream(x.unknowable())
	} else if !x.bounced {
		x.bounced = true
		x.detour++
	}
}

// takeResults reports false if the agent has had to leave some for later.
func (x *Sender) takeResults(from addmemory.Site, r *router.Receipt) bool {
	for _, result := range r.Results {
		p := x.outbox.Find(result.Seq)
		if p == nil || !p.Sent {
			continue
		}
		oldest := p.Seq == x.outbox.Low()
		switch {
		case x.owner == nil:
		case p.Op == router.OpAsk && x.owner.agent.AnswersFull():
			// The host keeps the reply, so it can be taken later.
			return false
		case !oldest && r.Status == router.Open:
			// An agent hears of its messages in the order in which it sent them. The host
			// keeps this result too, and a probe brings it with the one that is missing.
			x.disturbed = x.disturbed || !x.outbox.Probing()
			return true
		}
		// Later results must not put off the probe for one that was lost.
		if oldest {
			x.timer = engine.Backoff{}
		}
		x.end(p, result, from, r)
		x.replies += len(result.Reply)
		x.senders.recycle(p)
	}
	return true
}

func (x *Sender) takeStatus(from addmemory.Site, r *router.Receipt) {
	switch entry := x.to.entry; r.Status {
	case router.Open, router.Probed, router.Stalled:
		// Not for each receipt, as the entry is seldom in the processor's cache.
		if e := x.engine; e.Uptime() >= x.hearAt && !x.over() {
			x.hearAt = e.Uptime() + e.Timing.Fresh/16
			x.to.unit.Use()
			entry.Hear()
		}
		if r.Status == router.Probed {
			x.outbox.Probed(r.Through)
		}
		if r.Status == router.Stalled {
			x.stallAt(r.Through, min(r.Pause, x.engine.Timing.RetryMax))
		}
	case router.Ended:
		entry.LearnEnd(directory.Tombstone{Birth: x.outbox.Birth, Site: from})
		closing := x.closing()
		x.takeRefusal(r)
		// The word lets the last host drop what it kept for us.
		if x.lane != router.Queries {
			x.engine.Send(x.gate(), from, (*wire.Batch)(closing))
		}
	case router.Closed:
		x.senders.opened = max(x.senders.opened, r.Horizon.Any)
		x.takeRefusal(r)
	case router.Stopping:
		x.takeRefusal(r)
		x.failStopping()
	case router.DeadEnd, router.Halted:
	}
}

// takeRefusal takes a stream's last receipt. What surely did not run gets another stream.
func (x *Sender) takeRefusal(r *router.Receipt) {
	x.failWhere(func(p *stream.Pending) *fault.Error {
		mayHaveRun := p.Sent && (p.Seq <= r.Through || r.Horizon.Doubts(x.outbox.Stream, &p.Message))
		if x.lane == router.Queries || !mayHaveRun {
			return nil
		}
		return fault.New(fault.OutcomeUnknown, "agent %q no longer knows whether it handled this; if that recurs, check the peers' clocks", x.target)
	})
	x.unbind()
}

// Stopping is the error for an agent that has stopped, and still has its name.
func Stopping(code fault.Code, name string) *fault.Error {
	return fault.New(code, "agent %q has stopped; its name is free once all that it sent has been delivered", name)
}

// failStopping fails the messages to such an agent. One that would spawn another waits
// for the name, unless its caller does.
func (x *Sender) failStopping() {
	spawning := false
	x.failWhere(func(p *stream.Pending) *fault.Error {
		spawning = spawning || p.Op == router.OpSpawn || p.Spawn != "" && p.Durable
		switch {
		case p.Spawn != "" && !p.Durable:
			return Stopping(fault.Unavailable, x.target)
		case spawning && p.Durable:
			return nil
		default:
			return Stopping(fault.UnknownAgent, x.target)
		}
	})
	if spawning {
		x.pausedUntil = x.engine.After(x.engine.Timing.ResendMax)
	}
}

// failWhere fails each queued message for which cause gives an error.
func (x *Sender) failWhere(cause func(*stream.Pending) *fault.Error) {
	for _, p := range slices.Clone(x.outbox.Queue()) {
		if err := cause(p); err != nil {
			x.fail(p, err)
		}
	}
}

func (x *Sender) fail(p *stream.Pending, err *fault.Error) {
	x.end(p, router.Result{Fault: err}, 0, nil)
}

// end takes a message off the queue, and tells whoever should know: its caller,
// its agent, or failing those the dead letters. r is nil if no host answered.
func (x *Sender) end(p *stream.Pending, result router.Result, host addmemory.Site, r *router.Receipt) {
	e := x.engine
	x.outbox.Remove(p)
	x.queued.remove(p)
	e.Touch(x)
	if p.Durable {
		// Saved, not noted: once the host hears that we are done with this message,
		// it could not answer for it again.
		x.save(p.Seq)
	}
	if wantsReply := !p.Durable || p.Op == router.OpAsk || p.Op == router.OpWatch; wantsReply && result.ReplyDropped {
		result.Fault = fault.New(fault.OutcomeUnknown, "agent %q has handled this, and will not again, but has had to drop its reply", x.target)
	}
	x.countEnd(p, result.Fault, r)
	switch {
	case x.owner != nil:
		x.drained = e.Now()
		e.Touch(x.owner.agent)
		x.owner.agent.Report(x, p, result, r)
	case p.Call != 0 && p.Durable:
		e.Answer(x.gate(), engine.Result{Call: p.Call, Fault: result.Fault})
	case p.Call != 0:
		e.Answer(nil, x.result(p, result, host, r))
	case result.Fault != nil:
		x.senders.letters.Add(x.Letter(p, result.Fault))
	}
}

func (x *Sender) countEnd(p *stream.Pending, failure *fault.Error, r *router.Receipt) {
	switch counters := &x.engine.Counters; {
	case p.Op != router.OpDeliver && p.Op != router.OpAsk:
	case failure != nil:
		counters.CountFailure(failure.Code)
	case r != nil:
		counters.Latency.AddWait(x.engine.Uptime() - p.Queued)
		counters.Hops.Add(float64(r.Hops))
	}
}

// result is what a caller that waits is told.
func (x *Sender) result(p *stream.Pending, ended router.Result, host addmemory.Site, r *router.Receipt) engine.Result {
	result := engine.Result{Call: p.Call, Fault: ended.Fault, Host: host}
	if r != nil {
		result.Hops, result.Path = int(r.Hops), r.Path
	}
	var err error
	switch {
	case ended.Fault != nil:
	case p.Op == router.OpMove || p.Op == router.OpUpgrade || p.Op == router.OpProtect || p.Op == router.OpLocate:
		result.Agent, err = wire.InfoFormat.Decode(ended.Reply)
	case p.Op == router.OpRead:
		result.Page, err = wire.PageFormat.Decode(ended.Reply)
	default:
		result.Reply = ended.Reply
	}
	if err != nil {
		result.Fault = fault.New(fault.OutcomeUnknown, "peer %s gave an answer that cannot be read: %v", x.senders.roster.Name(host), err)
	}
	return result
}

// Letter is the dead letter of one of the sender's messages.
func (x *Sender) Letter(p *stream.Pending, cause *fault.Error) wire.Letter {
	letter := wire.Letter{
		Agent: x.target, Reason: cause.Error(), Body: p.Body, Traceparent: p.Traceparent,
		Key: p.Key, Birth: x.outbox.Birth, Cause: p.Fault, Spawn: p.Spawn, Sent: p.Accepted, Due: p.DueAt(),
	}
	if p.Provenance != nil {
		letter.Provenance = *p.Provenance
	}
	letter.From, letter.StepID = cmp.Or(letter.From, x.from()), x.stepID(p)
	if letter.StepID == "" && p.Sent && p.Key != "" {
		letter.StepID = stream.KeyedID(x.target, x.outbox.Birth, p.Key)
	}
	if p.Op == router.OpSpawn {
		letter.Body, letter.Spawn, letter.SpawnOnly = nil, string(p.Body), true
	}
	return letter
}

func (x *Sender) timedOut(p *stream.Pending) *fault.Error {
	switch cause := x.silenceCause(); {
	case !p.Sent || x.lane == router.Queries:
		return fault.New(fault.Unavailable, "agent %q was not reached in time: %s", x.target, cause)
	case p.Op == router.OpDeliver:
		return fault.New(fault.OutcomeUnknown, "no receipt came from agent %q in time (%s); the outcome is unknown, so retry only with the same idempotency key",
			x.target, cause)
	default:
		return fault.New(fault.OutcomeUnknown, "no answer came from agent %q in time (%s); the outcome is unknown, and `fpnode locate` will show it", x.target, cause)
	}
}

func (x *Sender) silenceCause() string {
	switch hops, roster := x.to.entry.FirstHops(), x.senders.roster; {
	case x.halted || x.to.routes.CannotCommit():
		return "its group has no majority; restart the peers that are down, and if they are gone or were restored from copies, run `fpnode recover --all --force`"
	case roster.Disk(x.engine.Self.Site).Stalled:
		return "the disk of this peer has stalled"
	case len(hops) > 0 && roster.Disk(hops[0].Site).Stalled:
		return fmt.Sprintf("it was last known on peer %s, whose disk has stalled", roster.Name(hops[0].Site))
	case !x.outbox.Bound():
		return "the peers that register its name did not answer"
	case len(hops) > 0 && roster.Down(hops[0].Site):
		return fmt.Sprintf("it was last known on peer %s, which is not answering", roster.Name(hops[0].Site))
	default:
		return "it is busy, or on a peer that cannot be reached"
	}
}
