package sender

import (
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/letters"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/internal/spare"
	"github.com/fpnode/fpnode/router"
	"github.com/fpnode/fpnode/router/stream"
)

// Names is the names to which a site can send.
type Names interface {
	// Target loads a name.
	Target(name string) *Target
	// Idle is how long something unused may keep a name in memory, given the usual wait.
	Idle(usual time.Duration) time.Duration
}

// Senders is what the senders of one site share.
type Senders struct {
	engine  *engine.Engine
	roster  *members.Roster
	letters *letters.Store
	names   Names

	// streams finds the sender that a receipt is for.
	streams map[router.Stream]*Sender
	// opened is the opening time of the latest stream.
	opened uint64
	// queued is the site's own messages.
	queued load
	spare  spare.List[stream.Pending]
}

// load is an amount of messages.
type load struct{ count, bytes int }

func (l *load) add(p *stream.Pending) {
	l.count++
	l.bytes += p.Size()
}

func (l *load) remove(p *stream.Pending) {
	l.count--
	l.bytes -= p.Size()
}

// reaches reports whether a load is at either of two limits.
func (l load) reaches(count, bytes int) bool { return l.count >= count || l.bytes >= bytes }

// New is for a site that has just started.
func New(e *engine.Engine, roster *members.Roster, dead *letters.Store, names Names) *Senders {
	return &Senders{engine: e, roster: roster, letters: dead, names: names, streams: map[router.Stream]*Sender{}}
}

// Queued counts the site's own messages that have not ended.
func (s *Senders) Queued() int { return s.queued.count }

// NewPending is a message to fill in and submit. It reuses one that has had its receipt,
// if it can: they are a quarter of what a message allocates at its sender.
func (s *Senders) NewPending() *stream.Pending {
	p := s.spare.Take()
	*p = stream.Pending{}
	return p
}

// recycle takes back a message that has ended. A spawn for it may still refer to it.
func (s *Senders) recycle(p *stream.Pending) {
	if p.Spawn == "" {
		p.Body = nil
		s.spare.Put(p, limit.WindowMessages)
	}
}

// Submit queues a caller's message, unless a limit forbids that. The engine gets its result.
func (s *Senders) Submit(name string, p *stream.Pending) error {
	switch {
	case len(p.Body) > limit.MessageBytes:
		return fault.New(fault.TooLarge, "a message has at most %d MiB, not %d bytes", limit.MessageBytes>>20, len(p.Body))
	case len(p.Key) > limit.KeyBytes:
		return fault.New(fault.Invalid, "an idempotency key has at most %d bytes, not %d", limit.KeyBytes, len(p.Key))
	case s.queued.count >= limit.PeerMessages || s.queued.bytes+p.Size() > limit.PeerBytes:
		return fault.New(fault.Overloaded, "this peer has %d messages (%d MiB) undelivered; try again when fewer are", s.queued.count, s.queued.bytes>>20)
	}
	x := s.names.Target(name).outboxFor(p)
	queued := x.backlog()
	full := queued.count >= s.engine.Bounds.OutboxMessages || queued.bytes+p.Size() > limit.OutboxBytes
	// The last quarter of the site's room is kept for the receivers that have little queued.
	crowded := s.queued.reaches(limit.PeerMessages/4*3, limit.PeerBytes/4*3)
	if full || crowded && x.overShare() {
		return fault.New(fault.Overloaded, "this peer has %d messages (%d MiB) undelivered to agent %q; try again when fewer are",
			queued.count, queued.bytes>>20, name)
	}
	x.push(p)
	return nil
}

// Receive takes a receipt.
func (s *Senders) Receive(from addmemory.Site, r *router.Receipt) {
	if x := s.streams[r.Stream]; x != nil {
		x.receive(from, r)
	}
}

// Detour reports whether a stream starts at this site, and how many of its routes have failed.
func (s *Senders) Detour(id router.Stream) (failed int, own bool) {
	if x := s.streams[id]; x != nil {
		return x.detour, true
	}
	return 0, false
}
