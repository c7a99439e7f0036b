package site

import (
	"fmt"
	"slices"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/delivery"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/wire"
)

func (x *sender) receiveReceipt(from addmemory.Site, r *delivery.Receipt) {
	s, n := x.s, x.to
	if r.Status == delivery.Halted {
		x.halted = true
		return
	}
	s.touch(x)
	n.used = s.now
	if r.Status == delivery.DeadEnd {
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
		n.receiveInform(r.Inform)
	}
	for _, result := range r.Results {
		p := x.Find(result.Seq)
		if p == nil || !p.Sent {
			continue
		}
		// The host keeps the reply, so an agent with no room can take it later.
		if p.Op == delivery.OpAsk && x.agent != nil && x.agent.noticeBytes > limit.OutboxBytes {
			return
		}
		// An agent hears of its messages in the order in which it sent them. The host
		// keeps this result too, and a probe brings it with the one that is missing.
		if x.agent != nil && p.Seq != x.Low() && r.Status == delivery.Open {
			x.disturbed = x.disturbed || !x.Probing()
			break
		}
		// Later results must not put off the probe for one that was lost.
		if p.Seq == x.Low() {
			x.timer = retry{}
		}
		x.end(p, result, from, r)
		x.replies += len(result.Reply)
		s.recycle(p)
	}

	switch r.Status {
	case delivery.Open, delivery.Probed, delivery.Stalled:
		if !n.over(x.Birth) {
			n.heard = s.now
		}
		if r.Status == delivery.Probed {
			x.Probed(r.Through)
		}
		if r.Status == delivery.Stalled {
			x.stallAt(r.Through, min(r.Pause, s.timing.RetryMax))
		}
	case delivery.Ended:
		n.learn(directory.Registration{Graves: []directory.Grave{{Birth: x.Birth, Site: from}}})
		// The word lets the last host drop what it kept for us.
		b := x.batch()
		x.refused(r)
		if b.Close = true; x.lane != delivery.Queries {
			s.send(x.gate(), from, (*wire.Batch)(b))
		}
	case delivery.Closed:
		s.opened = max(s.opened, r.Horizon.Any)
		x.refused(r)
	case delivery.Stopping:
		x.refused(r)
		x.refuseStopping()
	case delivery.DeadEnd, delivery.Halted:
	}
}

// refuseStopping fails the messages to an agent that has stopped, and still has its
// name. One that would spawn another waits for that, unless its caller does.
func (x *sender) refuseStopping() {
	spawning := false
	x.endWhere(func(p *delivery.Pending) *fault.Error {
		spawning = spawning || p.Op == delivery.OpSpawn || p.Spawn != "" && p.Durable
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
		x.pausedUntil = x.s.now.Add(x.s.timing.ResendMax)
	}
}

// refused takes a stream's last receipt. What surely did not run gets another.
func (x *sender) refused(r *delivery.Receipt) {
	x.endWhere(func(p *delivery.Pending) *fault.Error {
		if x.lane == delivery.Queries || !p.Sent || p.Seq > r.Through && !r.Horizon.Doubts(x.Stream, &p.Message) {
			return nil
		}
		return fault.New(fault.OutcomeUnknown, "agent %q no longer knows whether it handled this; if that recurs, check the peers' clocks", x.target)
	})
	x.unbind()
}

// endWhere fails each queued message for which cause gives an error.
func (x *sender) endWhere(cause func(*delivery.Pending) *fault.Error) {
	for _, p := range slices.Clone(x.Queue()) {
		if err := cause(p); err != nil {
			x.fail(p, err)
		}
	}
}

func (x *sender) fail(p *delivery.Pending, err *fault.Error) {
	x.end(p, delivery.Result{Fault: err}, 0, nil)
}

// end takes a message off the queue, and tells whoever should know: its caller,
// its agent, or failing those the dead letters. r is nil if no host answered.
func (x *sender) end(p *delivery.Pending, result delivery.Result, host addmemory.Site, r *delivery.Receipt) {
	s, a := x.s, x.agent
	x.Remove(p)
	x.load.add(-1, -p.Size())
	s.touch(x)
	if p.Durable {
		// Saved, not noted: once the host hears that we are done with this message,
		// it could not answer for it again.
		x.shelf.save(x.key(p.Seq))
	}
	if result.ReplyDropped && (p.Op == delivery.OpAsk || p.Op == delivery.OpWatch || !p.Durable) {
		result.Fault = fault.New(fault.OutcomeUnknown, "agent %q has handled this, and will not again, but has had to drop its reply", x.target)
	}
	s.countEnd(p, result.Fault, r)
	if a != nil {
		a.drained, x.drained = s.now, s.now
		s.touch(a)
	}
	switch {
	case p.Call != 0 && p.Durable:
		s.answer(x.gate(), Result{Call: p.Call, Fault: result.Fault})
	case p.Call != 0:
		s.answer(nil, x.result(p, result, host, r))
	case a != nil && !a.ended():
		a.report(x.target, p, result, r)
	case a != nil && result.Fault != nil:
		a.keep(x.undelivered(p, result.Fault))
	case result.Fault != nil:
		s.deadLetter(x.undelivered(p, result.Fault))
	}
}

func (x *sender) result(p *delivery.Pending, ended delivery.Result, host addmemory.Site, r *delivery.Receipt) Result {
	result := Result{Call: p.Call, Fault: ended.Fault, Host: host}
	if r != nil {
		result.Hops, result.Path = int(r.Hops), r.Path
	}
	var err error
	switch {
	case ended.Fault != nil:
	case p.Op == delivery.OpMove || p.Op == delivery.OpUpgrade || p.Op == delivery.OpLocate:
		result.Agent, err = wire.InfoFormat.Decode(ended.Reply)
	case p.Op == delivery.OpRead:
		result.Page, err = wire.PageFormat.Decode(ended.Reply)
	default:
		result.Reply = ended.Reply
	}
	if err != nil {
		result.Fault = fault.New(fault.OutcomeUnknown, "peer %s gave an answer that cannot be read: %v", x.s.roster.name(host), err)
	}
	return result
}

func (x *sender) timedOut(p *delivery.Pending) *fault.Error {
	cause := "it is busy, or on a peer that cannot be reached"
	if hops := x.to.firstHops(); x.halted || x.to.halted() {
		cause = "its group has no majority; restart the peers that are down, and if they are gone or were restored from copies, run `fpnode recover --all --force`"
	} else if !x.Bound() {
		cause = "the peers that register its name did not answer"
	} else if len(hops) > 0 && !x.s.roster.alive(hops[0].Site) {
		cause = fmt.Sprintf("it was last known on peer %s, which is not answering", x.s.roster.name(hops[0].Site))
	}
	switch {
	case !p.Sent || x.lane == delivery.Queries:
		return fault.New(fault.Unavailable, "agent %q was not reached in time: %s", x.target, cause)
	case p.Op == delivery.OpDeliver:
		return fault.New(fault.OutcomeUnknown, "no receipt came from agent %q in time (%s); the outcome is unknown, so retry only with the same idempotency key",
			x.target, cause)
	default:
		return fault.New(fault.OutcomeUnknown, "no answer came from agent %q in time (%s); the outcome is unknown, and `fpnode locate` will show it", x.target, cause)
	}
}
