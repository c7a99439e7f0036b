package site

import (
	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
)

func (n *name) receiveBatch(from addmemory.Site, b *router.Batch) {
	if b.Mode == router.Flood {
		if b.Hops > 0 {
			n.s.engine.Send(nil, from, &wire.Confirm{Name: n.key, Stream: b.Stream, Copy: b.Copy})
		}
		if n.copies.Cleared(b) {
			return
		}
	}
	n.route(router.Held{Batch: b, Since: n.s.engine.Now()})
}

// route delivers a batch, passes it on, holds it, or returns it to its sender.
func (n *name) route(h router.Held) {
	s, b := n.s, h.Batch
	if a := n.agent(b.Birth); a != nil && a.receive(b) {
		return
	} else if a != nil && a.ended() {
		n.hold(h)
		return
	}
	if b.Probe && n.entry.Over(b.Birth) {
		n.entry.RepeatEnd()
	}
	if n.entry.Over(b.Birth) || b.Hops >= limit.Hops {
		n.deadEnd(b)
		return
	}

	if n.replica.halted() && n.replica.birth == b.Birth {
		s.engine.Send(nil, b.Origin, &wire.Receipt{Stream: b.Stream, Status: router.Halted})
	}

	pointers, detour := n.entry.Pointers(), 0
	if x := s.streams[b.Stream]; x != nil && b.Hops == 0 {
		pointers, detour = n.entry.FirstHops(), x.detour
	}
	if pointers.Newest().Birth != b.Birth {
		pointers = nil
	}
	pointers = pointers.Above(b.Followed)
	next := router.NextHops(b.Mode, pointers, s.roster.Alive, detour)
	switch {
	case n.replica.detains(b.Birth, len(next) == 0),
		len(pointers) == 0 && n.entry.InTransit(b.Birth), len(pointers) > 0 && len(next) == 0 && b.Mode == router.Simple:
		n.hold(h)
		return
	case len(next) == 0:
		n.deadEnd(b)
		return
	case b.Mode == router.Flood && s.held.bytes > limit.HeldBytes:
		return
	case b.Mode == router.Flood:
		// Pointers to suspects count too: their copy waits for them, or for a Clear.
		next = n.copies.Flood(b, pointers, s.engine.Now())
		s.engine.Touch(n)
	}
	for _, p := range next {
		if s.roster.Alive(p.Site) {
			s.engine.Send(nil, p.Site, (*wire.Batch)(b.Follow(p)))
		}
	}
	if b.Hops > 0 {
		s.stats.Forwards += uint64(len(next) * len(b.Messages))
	}
}

// routable reports whether a batch sent from here now would get members.Anywhere.
func (n *name) routable(birth uint64, mode router.Mode) bool {
	if n.agent(birth) != nil || n.entry.InTransit(birth) || n.replica.detains(birth, false) {
		return true
	}
	return len(router.NextHops(mode, n.entry.FirstHops(), n.s.roster.Alive, 0)) > 0
}

func (n *name) deadEnd(b *router.Batch) {
	n.s.engine.Send(nil, b.Origin, &wire.Receipt{Stream: b.Stream, Status: router.DeadEnd})
}

func (n *name) hold(h router.Held) {
	if n.s.held.bytes <= limit.HeldBytes {
		n.copies.Hold(h)
		n.countCopies()
		n.s.engine.Touch(n)
	}
}

func (n *name) receiveConfirm(from addmemory.Site, f *wire.Confirm) {
	n.copies.Confirm(f.Stream, f.Copy, from)
	n.countCopies()
}

func (n *name) clearFlood(stream router.Stream, low uint64) {
	for _, site := range n.copies.Clear(stream, low, n.s.engine.Now()) {
		n.s.engine.Send(nil, site, &wire.Clear{Name: n.key, Stream: stream, Low: low})
	}
	n.s.engine.Touch(n)
}

// keepCopies tries the held batches again after news, and drops old copies.
func (n *name) keepCopies() {
	s := n.s
	if n.news != n.entry.News() {
		n.news = n.entry.News()
		held := n.copies.Release()
		n.countCopies()
		for _, h := range held {
			n.route(h)
		}
	}
	if !n.copies.Empty() && s.engine.Reached(n, n.sweepAt) {
		n.copies.Expire(s.engine.Now().Add(-s.engine.Timing.Hold))
		n.sweepAt = s.engine.Now().Add(s.engine.Timing.Hold / 4)
		s.engine.WakeAt(n, n.sweepAt)
	}
	n.countCopies()
}

func (n *name) countCopies() {
	now := load{n.copies.Count(), n.copies.Size()}
	n.s.held.add(now.count-n.counted.count, now.bytes-n.counted.bytes)
	n.counted = now
}
