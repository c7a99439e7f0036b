package site

import (
	"slices"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/wire"
)

// acks is the progress of send_ack for one name.
type acks struct {
	// sent is the mob whose acks have gone out once.
	sent  addmemory.Counter
	retry engine.Backoff
}

func (n *name) sendAcks() {
	s := n.s
	ack := n.Tables.SendAck(s.engine.Self)
	first := n.acks.sent != ack.Counter
	if first {
		n.acks = acks{sent: ack.Counter}
	}
	var owed []addmemory.Site
	for _, e := range n.Tables.Ack {
		if s.roster.Left(e.Site) {
			n.Tables.ConfirmAck(e.Site, ack.Counter)
			n.Note()
		} else if first || s.roster.Alive(e.Site) {
			owed = append(owed, e.Site)
		}
	}
	n.pressing = n.pressing || slices.ContainsFunc(owed, s.roster.Alive)
	if len(owed) == 0 || !s.engine.Due(n, &n.acks.retry) {
		return
	}
	for _, site := range owed {
		s.engine.Send(n.Gate(), site, &wire.Ack{Name: n.key, Counter: ack.Counter})
	}
	if first {
		s.engine.Counters.AcksSent += uint64(len(owed))
	} else {
		s.engine.Counters.AcksResent += uint64(len(owed))
	}
}

func (n *name) receiveAck(from addmemory.Site, f *wire.Ack) {
	if !n.over(f.Counter.Birth) {
		ack := addmemory.Entry{Site: from, Counter: f.Counter}
		n.chase(addmemory.Memory{ack})
		n.Tables.ReceiveAck(n.s.engine.Self, ack)
		n.remember(f.Counter)
		n.heard = n.s.engine.Now()
		n.moved()
	}
	// Even a repeat is saved: the pointer may have come first as an inform, which
	// nothing has waited to sync.
	g := n.Gate()
	if r := n.replica; r != nil && r.Stay.Counter == f.Counter && r.Stay.Includes(n.s.engine.Self.Site) {
		// A witness knows the way already, and will soon sync for a step anyway.
		n.Note()
		g = n.Written()
	} else {
		n.Save()
	}
	n.s.engine.Send(g, from, (*wire.AckStored)(f))
}

func (n *name) receiveAckStored(from addmemory.Site, f *wire.AckStored) {
	if n.Tables.Ack.Has(from) {
		n.Tables.ConfirmAck(from, f.Counter)
		n.Note()
		n.s.engine.Touch(n)
	}
}

// remember notes that this site is in the agent's memory at a stay.
func (n *name) remember(stay addmemory.Counter) {
	if stay.After(n.Remembered) {
		n.Remembered, n.Reviews = stay, 0
	}
}

// inform adds a host's position and memory to the tables.
func (n *name) inform(inform addmemory.Memory) {
	n.Tables.ReceiveInform(n.s.engine.Self, inform)
	if inform.Has(n.s.engine.Self.Site) {
		n.remember(inform.Newest())
	}
	n.Note()
	n.moved()
}

// adopt adds another site's pointers to the tables.
func (n *name) adopt(pointers addmemory.Memory) {
	if n.over(pointers.Newest().Birth) {
		return
	}
	before := n.Tables.Loc
	n.chase(pointers)
	for _, e := range pointers {
		n.Tables.ReceiveAck(n.s.engine.Self, e)
	}
	if !slices.Equal(before, n.Tables.Loc) {
		n.Note()
		n.moved()
	}
}

func (n *name) receiveInform(inform addmemory.Memory) {
	host := inform.Newest()
	if n.over(host.Birth) {
		return
	}
	n.heard = n.s.engine.Now()
	n.chase(inform)
	if host.After(n.Tables.Mob) && host.After(n.Tables.Loc.Newest()) {
		n.inform(inform)
	}
}

// arrived does what follows any new stay of the agent here.
func (n *name) arrived() {
	n.Save()
	n.moved()
	if n.s.cfg.Inform == InformEager {
		n.s.engine.Announce(n.Gate(), &wire.Inform{Name: n.key, Memory: n.Tables.Inform(n.s.engine.Self)})
	}
}
