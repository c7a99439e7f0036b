package transfer

import (
	"slices"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/replica/protect"
	"github.com/fpnode/fpnode/internal/wire"
)

// Sink is what the pieces of one transfer are for.
type Sink interface {
	// Add takes each piece once, in order. It reports false if that is malformed.
	Add(parts []protect.Change) bool
	// Stages reports whether the parts are to be written as they come. The store must
	// then have no others of that birth.
	Stages() bool
}

// Receiver takes the transfers of one name, one at a time.
type Receiver struct {
	all     *Transfers
	unit    *engine.Unit
	current *incoming
}

type incoming struct {
	engine.Slot
	*Receiver
	from  addmemory.Site
	id    uint64
	birth uint64
	sink  Sink
	// begun opens once the store has all that the name wrote before the transfer. The name's own
	// gate would not do: sends to it can keep that shut for ever.
	begun engine.Gate
	// marker is the key that marks the staged parts, or nil if there are none.
	marker []byte
	// added counts the pieces that the sink has, and synced those of them that the store has too.
	added, synced uint64
	waiting       map[uint64]*wire.Piece
	heard         time.Time
}

// NewReceiver is for a name that has just come into memory.
func (all *Transfers) NewReceiver(unit *engine.Unit) Receiver { return Receiver{all: all, unit: unit} }

// Active reports whether the name must stay in memory.
func (r *Receiver) Active() bool { return r.current != nil }

// Receive takes a piece of the state of a birth. For the first it calls open, which may
// refuse with nil.
func (r *Receiver) Receive(from addmemory.Site, f *wire.Piece, birth uint64, open func() Sink) {
	e := r.all.engine
	if in := r.current; in == nil || in.id != f.Transfer {
		rival := in != nil && in.from != from && r.all.roster.Alive(in.from) && e.Since(in.heard) < 2*e.Timing.ResendMax
		if f.Confirmed == 0 && !rival {
			r.begin(from, f.Transfer, birth, open)
		}
	}
	in := r.current
	if in == nil || in.id != f.Transfer || in.synced < f.Confirmed {
		r.Refuse(from, f.Transfer)
		return
	}
	in.heard = e.Now()
	switch {
	case f.Number < in.added:
		in.confirm()
	case f.Number-in.added < limit.PiecesInFlight:
		in.waiting[f.Number] = f
	}
	e.Touch(in)
}

func (r *Receiver) begin(from addmemory.Site, id, birth uint64, open func() Sink) {
	r.abandon()
	sink := open()
	if sink == nil {
		return
	}
	r.current = &incoming{Receiver: r, from: from, id: id, birth: birth, sink: sink, begun: *r.unit.Gate(), waiting: map[uint64]*wire.Piece{}}
	if sink.Stages() {
		r.current.marker = append([]byte(wire.StagedPrefix), wire.PartsPrefix(r.unit.Name, birth)...)
		r.all.engine.Write(engine.Write{Key: r.current.marker, Value: []byte{}})
	}
}

// Refuse tells a sender to stop, and drops what it has sent.
func (r *Receiver) Refuse(to addmemory.Site, transfer uint64) {
	if r.current != nil && r.current.id == transfer {
		r.abandon()
	}
	r.all.engine.Send(nil, to, &wire.PiecesStored{Transfer: transfer, Refused: true})
}

// Take gives the sink of a transfer that is whole, and otherwise refuses that and gives nil. In the
// same turn, the caller must save the record that the staged parts belong to.
func (r *Receiver) Take(from addmemory.Site, staged wire.Staged, birth uint64) Sink {
	in := r.current
	if in == nil || in.id != staged.Transfer || in.birth != birth || in.synced != staged.Pieces {
		r.Refuse(from, staged.Transfer)
		return nil
	}
	if in.marker != nil {
		r.all.engine.Write(engine.Write{Key: in.marker})
		in.marker = nil
	}
	r.abandon()
	return in.sink
}

// Yield must come before any other write to the parts of a birth.
func (r *Receiver) Yield(birth uint64) {
	if r.current != nil && r.current.birth == birth {
		r.abandon()
	}
}

func (r *Receiver) abandon() {
	in, e := r.current, r.all.engine
	if in == nil {
		return
	}
	if in.marker != nil {
		discard(e, in.marker)
	}
	e.Retire(in)
	r.current = nil
}

func discard(e *engine.Engine, marker []byte) {
	e.Write(engine.Write{Key: marker[len(wire.StagedPrefix):], Prefix: true}, engine.Write{Key: marker})
	e.CommitSoon()
}

// Advance implements engine.Task.
func (in *incoming) Advance() {
	e := in.all.engine
	switch {
	case in.waiting[in.added] == nil:
		if e.Reached(in, in.heard.Add(e.Timing.Keep)) {
			in.abandon()
		}
	case e.Passed(in, in.all.written) && e.Passed(in, in.begun) && e.Uncongested(in):
		e.Piece(in, in.addNext)
	}
}

func (in *incoming) addNext(turn *engine.Budget) bool {
	e, piece := in.all.engine, in.waiting[in.added]
	delete(in.waiting, in.added)
	if !in.sink.Add(piece.Parts) {
		in.Refuse(in.from, in.id)
		return true
	}
	for _, part := range piece.Parts {
		turn.Spend(len(part.Key) + len(part.Value))
		if in.marker != nil {
			e.Write(engine.Write{Key: append(slices.Clip(in.marker[len(wire.StagedPrefix):]), part.Key...), Value: part.Value})
		}
	}
	if in.marker != nil {
		e.Shut(&in.all.written)
	}
	in.added++
	in.heard = e.Now()
	e.Observe(new(in.all.written), func() {
		in.synced++
		in.confirm()
		e.Touch(in)
	})
	return true
}

func (in *incoming) confirm() {
	in.all.engine.Send(nil, in.from, &wire.PiecesStored{Transfer: in.id, Count: in.synced})
}
