package transfer

import (
	"slices"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/internal/replica/protect"
	"github.com/fpnode/fpnode/internal/wire"
)

// Transfers is what those of one site share.
type Transfers struct {
	engine  *engine.Engine
	roster  *members.Roster
	senders map[uint64]*Sender
	links   map[addmemory.Site]*link
	// written opens once the last piece that came is synced. A commit has one at most.
	written engine.Gate
}

// Open is for a site that has just started. It deletes what a crash has left staged.
func Open(e *engine.Engine, roster *members.Roster) *Transfers {
	e.Scan([]byte(wire.StagedPrefix), nil, func(marker, _ []byte) (bool, error) {
		discard(e, marker)
		return true, nil
	})
	return &Transfers{engine: e, roster: roster, senders: map[uint64]*Sender{}, links: map[addmemory.Site]*link{}}
}

// Source hands add the next parts until the budget is spent, and reports whether that was all.
type Source func(budget *engine.Budget, add func(key string, value []byte)) (done bool)

// Stored is the source of the keys in the store that have a prefix. Their first skip bytes are
// left out.
func Stored(e *engine.Engine, prefix []byte, skip int) Source {
	cursor := engine.Cursor{Prefix: prefix}
	return func(budget *engine.Budget, add func(string, []byte)) bool {
		return cursor.Read(e, budget, func(key, value []byte) { add(string(key[skip:]), value) })
	}
}

// Sender is one transfer, at its source. Its owner must cancel it in the end.
type Sender struct {
	engine.Slot
	link  *link
	owner engine.Task
	gate  engine.Gate
	// head is what all its pieces have in common.
	head wire.Piece
	// sources is those that have more to give.
	sources     []Source
	unconfirmed []*wire.Piece
	confirmed   uint64
	// resendAt is when to repeat the first of those, and tries how often that has been done.
	resendAt time.Time
	tries    int
	// remindAt is when to tell the receiver that the transfer goes on, and refused when it said no.
	remindAt, refused time.Time
}

// link serves the transfers to one site in turn.
type link struct {
	engine.Slot
	all *Transfers
	to  addmemory.Site
	// queue is those that are neither done nor refused.
	queue []*Sender
}

// Send begins a transfer once a gate has opened. The owner is touched when it is done or refused.
func (all *Transfers) Send(owner engine.Task, gate engine.Gate, to addmemory.Site, head wire.Piece, sources ...Source) *Sender {
	l := all.links[to]
	if l == nil {
		l = &link{all: all, to: to}
		all.links[to] = l
	}
	head.Transfer = all.engine.Nonce()
	s := &Sender{link: l, owner: owner, gate: gate, head: head, sources: sources}
	all.senders[head.Transfer], l.queue = s, append(l.queue, s)
	all.engine.Touch(l)
	return s
}

// Staged is what stands for the parts, once the receiver has them all.
func (s *Sender) Staged() (_ wire.Staged, done bool) {
	done = len(s.sources)+len(s.unconfirmed) == 0 && s.refused.IsZero()
	return wire.Staged{Transfer: s.head.Transfer, Pieces: s.confirmed}, done
}

// Failed reports whether the receiver has refused it, and it is time for another.
func (s *Sender) Failed() bool {
	e := s.link.all.engine
	return !s.refused.IsZero() && e.Reached(s.owner, s.refused.Add(e.Timing.Resend))
}

// Cancel sends no more. s may be nil.
func (s *Sender) Cancel() {
	if s != nil {
		delete(s.link.all.senders, s.head.Transfer)
		s.link.all.engine.Retire(s)
		s.dequeue()
	}
}

// Advance implements engine.Task. On a slow link a piece, or the frame that follows the last, can
// take longer than the receiver waits. A small frame overtakes it, and looks like a repeat.
func (s *Sender) Advance() {
	if e := s.link.all.engine; s.refused.IsZero() && e.Reached(s, s.remindAt) {
		s.transmit(&s.head)
		s.remindLater()
	}
}

func (s *Sender) remindLater() {
	e := s.link.all.engine
	s.remindAt = e.After(e.Timing.ResendMax)
	e.WakeAt(s, s.remindAt)
}

func (s *Sender) dequeue() {
	l := s.link
	l.queue = slices.DeleteFunc(l.queue, func(other *Sender) bool { return other == s })
	s.sources, s.unconfirmed = nil, nil
	l.all.engine.Touch(l)
}

// ReceiveStored takes a receiver's answer.
func (all *Transfers) ReceiveStored(from addmemory.Site, f *wire.PiecesStored) {
	e, s := all.engine, all.senders[f.Transfer]
	switch {
	case s == nil || s.link.to != from || !s.refused.IsZero():
		return
	case f.Refused:
		s.refused, s.sources, s.unconfirmed = e.Now(), nil, nil
	case f.Count > s.confirmed && f.Count-s.confirmed <= uint64(len(s.unconfirmed)):
		s.unconfirmed = slices.Delete(s.unconfirmed, 0, int(f.Count-s.confirmed))
		s.confirmed, s.tries = f.Count, 0
		s.await()
		s.remindLater()
		e.Touch(s.link)
	default:
		return
	}
	if len(s.sources)+len(s.unconfirmed) == 0 {
		s.dequeue()
		e.Touch(s.owner)
	}
}

// Advance implements engine.Task.
func (l *link) Advance() {
	e := l.all.engine
	active := l.queue[:min(len(l.queue), limit.Transfers)]
	inFlight := 0
	for _, s := range active {
		inFlight += len(s.unconfirmed)
		if len(s.unconfirmed) > 0 && e.Reached(l, s.resendAt) {
			s.tries++
			s.transmit(s.unconfirmed[0])
			s.await()
		}
	}
	if inFlight >= limit.PiecesInFlight {
		return
	}
	for i, s := range active {
		// The first piece goes alone, since it may be refused.
		unanswered := s.confirmed == 0 && len(s.unconfirmed) > 0
		if len(s.sources) == 0 || unanswered || !e.Passed(l, s.gate) {
			continue
		}
		if e.Piece(l, s.sendNext) {
			copy(active[i:], active[i+1:])
			active[len(active)-1] = s
			e.Touch(l)
		}
		return
	}
}

// sendNext makes a whole piece, whatever is left of the turn's budget.
func (s *Sender) sendNext(turn *engine.Budget) bool {
	piece, whole := s.head, engine.Budget(s.link.all.engine.Bounds.PieceBytes)
	piece.Number = s.confirmed + uint64(len(s.unconfirmed))
	add := func(key string, value []byte) {
		piece.Parts = append(piece.Parts, protect.Change{Key: key, Value: value})
	}
	budget := whole
	for len(s.sources) > 0 && budget > 0 && s.sources[0](&budget, add) {
		s.sources = s.sources[1:]
	}
	turn.Spend(int(whole - budget))
	s.unconfirmed = append(s.unconfirmed, &piece)
	s.transmit(&piece)
	if len(s.unconfirmed) == 1 {
		s.await()
	}
	return true
}

func (s *Sender) transmit(piece *wire.Piece) {
	if l := s.link; l.all.roster.Alive(l.to) {
		f := *piece
		f.Confirmed = s.confirmed
		l.all.engine.Send(nil, l.to, &f)
	}
}

// await allows for the pieces that may be ahead of the first on the link.
func (s *Sender) await() {
	if len(s.unconfirmed) == 0 {
		return
	}
	e := s.link.all.engine
	bytes := wire.FrameSize(s.unconfirmed[0]) + limit.PiecesInFlight*e.Bounds.PieceBytes
	s.resendAt = e.After((e.Timing.Resend + engine.TransferTime(bytes)) << min(s.tries, 3))
	e.WakeAt(s.link, s.resendAt)
}
