package sender

import (
	"cmp"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
)

// progress is how a sender's current stream is faring. None of it is durable.
type progress struct {
	// timer runs while something is queued, and restarts when the oldest ends.
	timer engine.Backoff
	// silent counts the times that it has run out with no word from the host.
	silent int
	// detour counts the routes that have failed since the last news.
	detour int
	// disturbed asks for a probe at once; bounced, for one on the next news.
	disturbed, bounced bool
	// news and branch are the directory's, as last seen.
	news, branch uint64
	// sought is set once the registrars have been asked in this wait.
	sought bool
	// lastHost is that of a birth that ended with messages in doubt.
	lastHost addmemory.Site

	// flooded is the last number flooded, and cleared the low last sent after it.
	flooded, cleared uint64
	// replies is the bytes of replies that the host keeps until it hears from us.
	replies int
	// hearAt is the uptime from which a receipt is again a sign of life to the directory.
	hearAt time.Duration
	// halted is set if the agent's group has said that it has no majority.
	halted bool
	stall
}

// probesBeforeSearch is the number of fruitless probes after which every member is asked.
const probesBeforeSearch = 4

// transmit sends what the window allows, and probes if the host is silent.
func (x *Sender) transmit() {
	outbox := &x.outbox
	x.clearFlood(outbox.Low())
	x.takeNews()
	over := x.over()
	paused := !over && !x.engine.Reached(x, x.pausedUntil)
	if !over && !paused {
		x.fillWindow()
	}
	if flying, _ := outbox.InFlight(); flying > 0 || !paused && outbox.Next() != nil {
		routable := !over && x.routable(outbox.Queue()[0].Mode)
		x.awaitReceipt(routable || x.lastHost != 0)
	} else if x.replies > limit.BatchBytes {
		// An empty batch lets the host drop them.
		x.dispatch(x.batch())
	}
}

func (x *Sender) takeNews() {
	entry := x.to.entry
	if x.routeHolds() || x.news == entry.News() {
		return
	}
	// What was on its way to a host that has been taken over from is lost.
	branch := entry.NewestStay().Branch
	x.disturbed = x.disturbed || x.bounced || branch != x.branch
	x.news, x.branch, x.detour = entry.News(), branch, 0
}

func (x *Sender) fillWindow() {
	outbox := &x.outbox
	for p := outbox.Next(); p != nil && x.routable(p.Mode); p = outbox.Next() {
		if flying, _ := outbox.InFlight(); flying == 0 {
			x.timer, x.disturbed = engine.Backoff{}, false
		}
		b := x.batch()
		x.countResends(outbox.Take(b))
		x.dispatch(b)
		x.timer.At = x.timer.At.Add(engine.TransferTime(b.Size()))
	}
}

// awaitReceipt probes when the wait is over, and looks for the agent when probes fail.
func (x *Sender) awaitReceipt(reachable bool) {
	e, entry := x.engine, x.to.entry
	flying, bytes := x.outbox.InFlight()
	if x.timer.Wait == 0 {
		e.BackOff(x, &x.timer, engine.TransferTime(bytes))
	}
	expired := e.Reached(x, x.timer.At)
	if expired {
		x.countSilence()
	}
	if expired || x.disturbed {
		if x.silent > 1 {
			x.detour++
		}
		x.disturbed, x.bounced = false, !reachable
		e.BackOff(x, &x.timer, engine.TransferTime(bytes))
		if flying > 0 && reachable || x.lastHost != 0 {
			x.probe()
		}
	}
	if adrift := !reachable || x.bounced || x.silent > 1; adrift && !x.sought {
		// Whatever the mode, the answer may be that the agent has ended.
		x.sought = true
		entry.Ask()
		entry.SearchIfStranded()
	}
}

func (x *Sender) countSilence() {
	x.silent++
	x.sought = false
	if x.silent < probesBeforeSearch {
		return
	}
	if x.bounced {
		x.to.entry.SearchAfterDeadEnds()
	}
	if x.outbox.Queue()[0].Op == router.OpWatch {
		x.to.entry.SearchWithoutSuspects()
	}
}

func (x *Sender) probe() {
	b := x.batch()
	x.outbox.Probe(b)
	x.dispatch(b)
	x.countResends(len(b.Messages))
	x.engine.Counters.Probes++
}

// countResends leaves out queries, since a read that waits for mail is repeated as a
// matter of course.
func (x *Sender) countResends(messages int) {
	if x.lane != router.Queries {
		x.engine.Counters.Resends += uint64(messages)
	}
}

func (x *Sender) batch() *router.Batch {
	b := x.engine.Spares.Batch()
	b.Name, b.Birth, b.Stream, b.Lane = x.target, x.outbox.Birth, x.outbox.Stream, x.lane
	b.Origin, b.From, b.Low = x.engine.Self.Site, x.from(), x.outbox.Low()
	b.Mode, b.Known = router.Failover, x.known()
	return b
}

// dispatch hands a batch to its first hop, or else to this site's own router, behind the source's gate.
func (x *Sender) dispatch(b *router.Batch) {
	x.replies = 0
	to := x.lastHost
	if to != 0 {
		b.Mode = router.Failover
	} else {
		to = cmp.Or(x.firstHop(b), x.engine.Self.Site)
	}
	if b.Mode == router.Flood {
		b.Copy = x.engine.Nonce()
		x.flooded = max(x.flooded, b.Last())
	}
	x.engine.Send(x.gate(), to, (*wire.Batch)(b))
}

// clearFlood frees the copies that a flood has left below low.
func (x *Sender) clearFlood(low uint64) {
	if x.flooded != 0 && x.cleared <= x.flooded && x.cleared < low {
		x.cleared = low
		x.engine.Send(x.gate(), x.engine.Self.Site, &wire.Clear{Name: x.target, Stream: x.outbox.Stream, Low: low})
	}
}
