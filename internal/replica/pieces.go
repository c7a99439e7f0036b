package replica

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/internal/replica/protect"
	"github.com/fpnode/fpnode/internal/transfer"
	"github.com/fpnode/fpnode/internal/wire"
)

// A whole copy of a large replica goes ahead in pieces, which are read from the store while the
// agent runs on. They are of no one version, so the copy that follows has every part that has
// changed since the first was read.

// outgoing is such a copy for one member.
type outgoing struct {
	to      addmemory.Site
	sender  *transfer.Sender
	changed map[string][]byte
	// first is how many changes went with the first copy, or zero until then.
	first int
}

func (r *replica) outgoingTo(site addmemory.Site) *outgoing {
	if i := slices.IndexFunc(r.outgoing, func(out *outgoing) bool { return out.to == site }); i >= 0 {
		return r.outgoing[i]
	}
	return nil
}

// Stage implements protect.Large.
func (r *replica) Stage(to addmemory.Site, c *protect.Copy) (ready bool) {
	if !r.large() {
		return true
	}
	r.expireOutgoing()
	out := r.outgoingTo(to)
	if out == nil {
		head, source := wire.Piece{Name: r.unit.Name, Stay: r.counter()}, transfer.Stored(r.engine, r.prefix, len(r.prefix))
		out = &outgoing{to: to, sender: r.all.transfers.Send(r, *r.unit.Gate(), to, head, source)}
		out.changed = map[string][]byte{claimKey: r.member.Part(claimKey), headerKey: r.member.Part(headerKey)}
		r.outgoing = append(r.outgoing, out)
	}
	if _, ready = out.sender.Staged(); ready {
		c.Staged, c.Changes = true, sorted(out.changed)
		out.first = cmp.Or(out.first, len(c.Changes))
	}
	return ready
}

// expireOutgoing ends the copies that are wanted no longer, at either end. One that the member
// keeps turning down, as it does without the code, begins again before its changes pile up.
func (r *replica) expireOutgoing() {
	r.outgoing = slices.DeleteFunc(r.outgoing, func(out *outgoing) bool {
		stale := out.first > 0 && len(out.changed) > out.first+r.engine.Bounds.LateChanges
		drop := stale || !r.member.Owes(out.to) || out.sender.Failed()
		if drop {
			out.sender.Cancel()
		}
		return drop
	})
}

// incoming is the transfer.Sink of such a copy. A site without a replica stages the pieces. One
// that has a replica must keep that whole, so it gathers what differs.
type incoming struct {
	over    *replica
	changes []protect.Change
	// next is the least key that the pieces have not passed.
	next string
}

func (in *incoming) Stages() bool { return in.over == nil }

func (in *incoming) Add(parts []protect.Change) bool {
	from := in.next
	for _, part := range parts {
		if part.Value == nil || part.Key < in.next {
			return false
		}
		in.next = part.Key + "\x00"
	}
	if in.over != nil && len(parts) > 0 {
		in.compare(from, parts, false)
	}
	return true
}

// compare notes how the replica's parts differ, from a key up to the last of these, or to the end.
func (in *incoming) compare(from string, parts []protect.Change, toEnd bool) {
	r := in.over
	add := func() {
		in.changes, parts = append(in.changes, protect.Change{Key: parts[0].Key, Value: bytes.Clone(parts[0].Value)}), parts[1:]
	}
	r.engine.Scan(r.prefix, append(slices.Clip(r.prefix), from...), func(storeKey, value []byte) (bool, error) {
		key := string(storeKey[len(r.prefix):])
		for len(parts) > 0 && parts[0].Key < key {
			add()
		}
		switch {
		case len(parts) == 0 && !toEnd:
			return false, nil
		case len(parts) == 0 || parts[0].Key > key:
			in.changes = append(in.changes, protect.Change{Key: key})
		case bytes.Equal(parts[0].Value, value):
			parts = parts[1:]
		default:
			add()
		}
		return true, nil
	})
	for len(parts) > 0 {
		add()
	}
}

// ReceivePiece takes some of the parts of a copy that is on its way.
func (s *Seat) ReceivePiece(from addmemory.Site, f *wire.Piece) {
	// The stay is that in which the transfer began, and may be over. The copy is judged when it comes.
	birth := f.Stay.Birth
	s.agents.Incoming.Receive(from, f, birth, func() transfer.Sink {
		switch {
		case s.entry.Over(birth):
			s.decline(from, f.Stay)
		case s.Birth() == birth:
			return &incoming{over: s.replica}
		case !s.agents.Has(birth):
			return &incoming{}
		}
		return nil
	})
}

// assemble gives the copy with all the changes that this site must still write, or nil if it lacks
// the pieces that went ahead. The replica must then adopt it, unless it had one before.
func (s *Seat) assemble(from addmemory.Site, f *wire.Replicate) *protect.Copy {
	switch r := s.replica; {
	case !f.Copy.Staged:
		return &f.Copy
	case r != nil && f.Copy.Position().Compare(r.member.Position()) <= 0:
		// It is a repeat, which only needs an answer.
		return &protect.Copy{State: f.Copy.State}
	}
	in, _ := s.agents.Incoming.Take(from, f.Staged, f.Copy.Stay.Counter.Birth).(*incoming)
	if in == nil {
		return nil
	}
	if in.over != nil {
		in.compare(in.next, nil, true)
	}
	c := f.Copy
	outdated := func(old protect.Change) bool {
		_, found := slices.BinarySearchFunc(c.Changes, old.Key, func(c protect.Change, key string) int { return cmp.Compare(c.Key, key) })
		return found
	}
	c.Changes = append(slices.DeleteFunc(in.changes, outdated), c.Changes...)
	return &c
}
