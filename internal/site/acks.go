package site

import (
	"slices"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/internal/wire"
)

// acks is the progress of send_ack for one name.
type acks struct {
	// sent is the mob whose acks have gone out once.
	sent  addmemory.Counter
	retry retry
}

func (n *name) sendAcks() {
	s := n.s
	ack := n.Tables.SendAck(s.self)
	first := n.acks.sent != ack.Counter
	if first {
		n.acks = acks{sent: ack.Counter}
	}
	var owed []addmemory.Site
	for _, e := range n.Tables.Ack {
		if s.roster.left(e.Site) {
			n.Tables.ConfirmAck(e.Site, ack.Counter)
			n.note()
		} else if first || s.roster.alive(e.Site) {
			owed = append(owed, e.Site)
		}
	}
	n.pressing = n.pressing || slices.ContainsFunc(owed, s.roster.alive)
	if len(owed) == 0 || !s.due(n, &n.acks.retry) {
		return
	}
	for _, site := range owed {
		s.send(&n.gate, site, &wire.Ack{Name: n.key, Counter: ack.Counter})
	}
	if first {
		s.stats.AcksSent += uint64(len(owed))
	} else {
		s.stats.AcksResent += uint64(len(owed))
	}
}

func (n *name) receiveAck(from addmemory.Site, f *wire.Ack) {
	if !n.over(f.Counter.Birth) {
		ack := addmemory.Entry{Site: from, Counter: f.Counter}
		n.chase(addmemory.Memory{ack})
		n.Tables.ReceiveAck(n.s.self, ack)
		n.remember(f.Counter)
		n.heard = n.s.now
		n.moved()
	}
	// Even a repeat is saved: the pointer may have come first as an inform, which
	// nothing has waited to sync.
	g := &n.gate
	if r := n.replica; r != nil && r.Stay.Counter == f.Counter && r.Stay.Includes(n.s.self.Site) {
		// A witness knows the way already, and will soon sync for a step anyway.
		n.note()
		g = &gate{commit: n.written}
	} else {
		n.save()
	}
	n.s.send(g, from, (*wire.AckStored)(f))
}

func (n *name) receiveAckStored(from addmemory.Site, f *wire.AckStored) {
	if n.Tables.Ack.Has(from) {
		n.Tables.ConfirmAck(from, f.Counter)
		n.note()
		n.s.touch(n)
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
	n.Tables.ReceiveInform(n.s.self, inform)
	if inform.Has(n.s.self.Site) {
		n.remember(inform.Newest())
	}
	n.note()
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
		n.Tables.ReceiveAck(n.s.self, e)
	}
	if !slices.Equal(before, n.Tables.Loc) {
		n.note()
		n.moved()
	}
}

func (n *name) receiveInform(inform addmemory.Memory) {
	host := inform.Newest()
	if n.over(host.Birth) {
		return
	}
	n.heard = n.s.now
	n.chase(inform)
	if host.After(n.Tables.Mob) && host.After(n.Tables.Loc.Newest()) {
		n.inform(inform)
	}
}

// arrived does what follows any new stay of the agent here.
func (n *name) arrived() {
	n.save()
	n.moved()
	if n.s.cfg.Inform == InformEager {
		n.s.announce(&n.gate, &wire.Inform{Name: n.key, Memory: n.Tables.Inform(n.s.self)})
	}
}
