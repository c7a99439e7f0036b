package site

import (
	"fmt"
	"slices"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
	"github.com/fpnode/fpnode/router/stream"
)

func (x *sender) receiveReceipt(from addmemory.Site, r *router.Receipt) {
	s, n := x.s, x.to
	if r.Status == router.Halted {
		x.halted = true
		return
	}
	s.engine.Touch(x)
	n.Use()
	if r.Status == router.DeadEnd {
		if from == x.grave {
			x.abandonStream(x.unknowable())
		} else if !x.bounced {
			x.bounced = true
			x.detour++
		}
		return
	}
	x.silent, x.bounced, x.halted = 0, false, false
	if r.Split != 0 {
		x.splitAt(r.Split)
	}
	if len(r.Inform) > 0 {
		n.entry.ReceiveInform(r.Inform)
	}
	for _, result := range r.Results {
		p := x.Find(result.Seq)
		if p == nil || !p.Sent {
			continue
		}
		// The host keeps the reply, so an agent with no room can take it later.
		if p.Op == router.OpAsk && x.agent != nil && x.agent.noticeBytes > limit.OutboxBytes {
			return
		}
		// An agent hears of its messages in the order in which it sent them. The host
		// keeps this result too, and a probe brings it with the one that is missing.
		if x.agent != nil && p.Seq != x.Low() && r.Status == router.Open {
			x.disturbed = x.disturbed || !x.Probing()
			break
		}
		// Later results must not put off the probe for one that was lost.
		if p.Seq == x.Low() {
			x.timer = engine.Backoff{}
		}
		x.end(p, result, from, r)
		x.replies += len(result.Reply)
		s.recycle(p)
	}

	switch r.Status {
	case router.Open, router.Probed, router.Stalled:
		if !n.entry.Over(x.Birth) {
			n.entry.Hear()
		}
		if r.Status == router.Probed {
			x.Probed(r.Through)
		}
		if r.Status == router.Stalled {
			x.stallAt(r.Through, min(r.Pause, s.engine.Timing.RetryMax))
		}
	case router.Ended:
		n.entry.LearnEnd(directory.Tombstone{Birth: x.Birth, Site: from})
		// The word lets the last host drop what it kept for us.
		b := x.batch()
		x.refused(r)
		if b.Close = true; x.lane != router.Queries {
			s.engine.Send(x.gate(), from, (*wire.Batch)(b))
		}
	case router.Closed:
		s.opened = max(s.opened, r.Horizon.Any)
		x.refused(r)
	case router.Stopping:
		x.refused(r)
		x.refuseStopping()
	case router.DeadEnd, router.Halted:
	}
}

// refuseStopping fails the messages to an agent that has stopped, and still has its
// name. One that would spawn another waits for that, unless its caller does.
func (x *sender) refuseStopping() {
	spawning := false
	x.endWhere(func(p *stream.Pending) *fault.Error {
		spawning = spawning || p.Op == router.OpSpawn || p.Spawn != "" && p.Durable
		switch {
		case p.Spawn != "" && !p.Durable:
			return stoppingRefusal(fault.Unavailable, x.target)
		case spawning && p.Durable:
			return nil
		default:
			return stoppingRefusal(fault.UnknownAgent, x.target)
		}
	})
	if spawning {
		x.pausedUntil = x.s.engine.Now().Add(x.s.engine.Timing.ResendMax)
	}
}

// refused takes a stream's last receipt. What surely did not run gets another.
func (x *sender) refused(r *router.Receipt) {
	x.endWhere(func(p *stream.Pending) *fault.Error {
		if x.lane == router.Queries || !p.Sent || p.Seq > r.Through && !r.Horizon.Doubts(x.Stream, &p.Message) {
			return nil
		}
		return fault.New(fault.OutcomeUnknown, "agent %q no longer knows whether it handled this; if that recurs, check the peers' clocks", x.target)
	})
	x.unbind()
}

// endWhere fails each queued message for which cause gives an error.
func (x *sender) endWhere(cause func(*stream.Pending) *fault.Error) {
	for _, p := range slices.Clone(x.Queue()) {
		if err := cause(p); err != nil {
			x.fail(p, err)
		}
	}
}

func (x *sender) fail(p *stream.Pending, err *fault.Error) {
	x.end(p, router.Result{Fault: err}, 0, nil)
}

// end takes a message off the queue, and tells whoever should know: its caller,
// its agent, or failing those the dead letters. r is nil if no host answered.
func (x *sender) end(p *stream.Pending, result router.Result, host addmemory.Site, r *router.Receipt) {
	s, a := x.s, x.agent
	x.Remove(p)
	x.load.add(-1, -p.Size())
	s.engine.Touch(x)
	if p.Durable {
		// Saved, not noted: once the host hears that we are done with this message,
		// it could not answer for it again.
		x.shelf.save(x.key(p.Seq))
	}
	if result.ReplyDropped && (p.Op == router.OpAsk || p.Op == router.OpWatch || !p.Durable) {
		result.Fault = fault.New(fault.OutcomeUnknown, "agent %q has handled this, and will not again, but has had to drop its reply", x.target)
	}
	s.countEnd(p, result.Fault, r)
	if a != nil {
		a.drained, x.drained = s.engine.Now(), s.engine.Now()
		s.engine.Touch(a)
	}
	switch {
	case p.Call != 0 && p.Durable:
		s.engine.Answer(x.gate(), engine.Result{Call: p.Call, Fault: result.Fault})
	case p.Call != 0:
		s.engine.Answer(nil, x.result(p, result, host, r))
	case a != nil && !a.ended():
		a.report(x.target, p, result, r)
	case a != nil && result.Fault != nil:
		a.keep(x.undelivered(p, result.Fault))
	case result.Fault != nil:
		s.deadLetter(x.undelivered(p, result.Fault))
	}
}

func (x *sender) result(p *stream.Pending, ended router.Result, host addmemory.Site, r *router.Receipt) engine.Result {
	result := engine.Result{Call: p.Call, Fault: ended.Fault, Host: host}
	if r != nil {
		result.Hops, result.Path = int(r.Hops), r.Path
	}
	var err error
	switch {
	case ended.Fault != nil:
	case p.Op == router.OpMove || p.Op == router.OpUpgrade || p.Op == router.OpLocate:
		result.Agent, err = wire.InfoFormat.Decode(ended.Reply)
	case p.Op == router.OpRead:
		result.Page, err = wire.PageFormat.Decode(ended.Reply)
	default:
		result.Reply = ended.Reply
	}
	if err != nil {
		result.Fault = fault.New(fault.OutcomeUnknown, "peer %s gave an answer that cannot be read: %v", x.s.roster.Name(host), err)
	}
	return result
}

func (x *sender) timedOut(p *stream.Pending) *fault.Error {
	cause := "it is busy, or on a peer that cannot be reached"
	if hops := x.to.entry.FirstHops(); x.halted || x.to.halted() {
		cause = "its group has no majority; restart the peers that are down, and if they are gone or were restored from copies, run `fpnode recover --all --force`"
	} else if !x.Bound() {
		cause = "the peers that register its name did not answer"
	} else if len(hops) > 0 && !x.s.roster.Alive(hops[0].Site) {
		cause = fmt.Sprintf("it was last known on peer %s, which is not answering", x.s.roster.Name(hops[0].Site))
	}
	switch {
	case !p.Sent || x.lane == router.Queries:
		return fault.New(fault.Unavailable, "agent %q was not reached in time: %s", x.target, cause)
	case p.Op == router.OpDeliver:
		return fault.New(fault.OutcomeUnknown, "no receipt came from agent %q in time (%s); the outcome is unknown, so retry only with the same idempotency key",
			x.target, cause)
	default:
		return fault.New(fault.OutcomeUnknown, "no answer came from agent %q in time (%s); the outcome is unknown, and `fpnode locate` will show it", x.target, cause)
	}
}
