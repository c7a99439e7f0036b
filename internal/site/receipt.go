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
	x.silent, x.bounced = 0, false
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
		// Later results must not put off the probe for one that was lost.
		if p.Seq == x.Low() {
			x.timer = retry{}
		}
		x.end(p, result, from, r)
		x.replies += len(result.Reply)
		s.recycle(p)
	}

	switch r.Status {
	case delivery.Open, delivery.Probed:
		if !n.over(x.Birth) {
			n.heard = s.now
		}
		if r.Status == delivery.Probed {
			x.Probed(r.Through)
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
	case delivery.DeadEnd:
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
		result.Fault = fault.New(fault.OutcomeUnknown, "agent %q handled this, but had to drop the reply before it got through", x.target)
	}
	s.countEnd(p, result.Fault, r)
	if a != nil {
		a.drained = s.now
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
		a.keep(undelivered(x.target, result.Fault, &p.Message))
	case result.Fault != nil:
		s.deadLetter(undelivered(x.target, result.Fault, &p.Message))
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
	if hops := x.to.firstHops(); !x.Bound() {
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
