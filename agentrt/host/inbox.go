package host

import (
	"time"

	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
)

// deliver takes a batch that has reached the agent.
func (a *Agent) deliver(b *router.Batch) router.Delivery {
	switch ended := a.Ended(); {
	case ended && b.Close:
		if a.inbox.Mark(b.Stream) != nil {
			a.inbox.Admit(b, a.engine.Wall())
			a.touch()
		}
	case ended && a.told:
		a.sendReceipt(b, a.inbox.Refuse(b.Stream, router.Ended))
	case ended && (!a.stopping || !a.entry.Present()):
		return router.Later
	case a.leaving() || !a.entry.Present():
		return router.Elsewhere
	case b.Lane == router.Queries:
		a.query(b)
	case a.stopping:
		a.sendReceipt(b, a.inbox.Refuse(b.Stream, router.Stopping))
	default:
		horizon := a.inbox.Horizon
		receipt, repeats := a.inbox.Admit(b, a.engine.Wall())
		if a.inbox.Horizon != horizon {
			a.durability.SaveHeader()
		}
		a.engine.Counters.Duplicates += uint64(repeats)
		if receipt != nil {
			a.sendReceipt(b, receipt)
		}
		a.touch()
	}
	return router.Taken
}

// sendReceipt answers a batch, once all that the agent has done so far has committed.
func (a *Agent) sendReceipt(b *router.Batch, r *router.Receipt) {
	r.Stream, r.Hops, r.Path = b.Stream, b.Hops, b.Path
	if b.Origin != a.engine.Self.Site && !a.Ended() {
		r.Inform = a.entry.InformFor(b.Known)
	}
	a.engine.Send(a.gate(), b.Origin, (*wire.Receipt)(r))
}

// sendToOrigin answers a batch that has waited. Its sender may be an agent that has moved since.
func (a *Agent) sendToOrigin(b *router.Batch, r *router.Receipt) {
	if mark := a.inbox.Mark(b.Stream); b.Origin != mark.Origin {
		b = new(*b)
		b.Origin = mark.Origin
	}
	a.sendReceipt(b, r)
}

// finish records how the first messages of a lane ended, and answers them.
func (a *Agent) finish(lane router.Lane, results ...router.Result) {
	b, mark := a.inbox.Finish(lane, results, a.engine.Wall())
	a.durability.Hold()
	switch {
	case b.IsNotice():
		a.finishNotice(b, results[0])
	case a.Ended():
		// The receipt of the last step must not outrun the news that the name is free.
	default:
		r := a.engine.Spares.Receipt()
		r.Results, r.Split = results, mark.Split
		a.sendToOrigin(b, r)
	}
}

// tellSenders gives each open stream its last receipt.
func (a *Agent) tellSenders(status router.Status) {
	for _, id := range a.inbox.Streams() {
		if mark := a.inbox.Mark(id); !mark.Closed {
			a.engine.Send(a.gate(), mark.Origin, (*wire.Receipt)(a.inbox.Refuse(id, status)))
		}
	}
}

func (a *Agent) expireLater() {
	if a.expireAt.IsZero() {
		a.expireAt = a.engine.After(a.engine.Timing.Mark)
	}
}

// expire drops old marks, keys and failures.
func (a *Agent) expire() {
	e := a.engine
	if a.expireAt.IsZero() || !e.Reached(a, a.expireAt) {
		return
	}
	before := a.inbox.Horizon
	next := a.inbox.Expire(e.Wall(), e.Timing.Mark, e.Timing.PinnedMark)
	if a.inbox.Horizon != before {
		a.durability.SaveHeader()
	}
	a.expireKeys()
	next = engine.Earliest(next, a.expireFailures())
	next = engine.Earliest(next, a.expireSuspects())
	if keys := a.keys.Next(); !keys.IsZero() {
		// A step expires them too, so this need not wake an idle agent for each.
		next = engine.Earliest(next, keys.Add(limit.KeyLifetime/4))
	}
	a.expireAt = time.Time{}
	if !next.IsZero() {
		// Not for each mark: that would be quadratic.
		a.expireAt = engine.Latest(e.SteadyAt(next), e.After(e.Timing.Mark/4))
		e.WakeAt(a, a.expireAt)
	}
}

func (a *Agent) expireKeys() {
	for _, key := range a.keys.Expire(a.engine.Wall(), &a.engine.Bounds) {
		a.note(wire.KeyPart, key)
	}
}
