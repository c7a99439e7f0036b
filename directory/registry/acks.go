package registry

import (
	"slices"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/replica/protect"
	"github.com/fpnode/fpnode/internal/wire"
)

// acks is the progress of send_ack.
type acks struct {
	// sent is the stay whose acks have gone out once.
	sent  addmemory.Counter
	retry engine.Backoff
}

// acking reports whether an ack is owed to a site that is alive.
func (n *Entry) acking() bool {
	return slices.ContainsFunc(n.stored.Tables.Ack, func(to addmemory.Entry) bool { return n.roster.Alive(to.Site) })
}

func (n *Entry) sendAcks() {
	e, tables := n.engine, &n.stored.Tables
	ack := tables.SendAck(e.Self)
	first := n.acks.sent != ack.Counter
	if first {
		n.acks = acks{sent: ack.Counter}
	}
	var owed []addmemory.Site
	for _, to := range tables.Ack {
		if n.roster.Left(to.Site) {
			tables.ConfirmAck(to.Site, ack.Counter)
			n.unit.Note()
		} else if first || n.roster.Alive(to.Site) {
			owed = append(owed, to.Site)
		}
	}
	if len(owed) == 0 || !e.Due(n.unit, &n.acks.retry) {
		return
	}
	for _, site := range owed {
		e.Send(n.unit.Gate(), site, &wire.Ack{Name: n.unit.Name, Counter: ack.Counter})
	}
	if first {
		e.Counters.AcksSent += uint64(len(owed))
	} else {
		e.Counters.AcksResent += uint64(len(owed))
	}
}

// ReceiveAck is receive_ack. It confirms the ack once the pointer is synced.
func (n *Entry) ReceiveAck(from addmemory.Site, f *wire.Ack) {
	if !n.Over(f.Counter.Birth) {
		ack := addmemory.Entry{Site: from, Counter: f.Counter}
		n.detectFork(addmemory.Memory{ack})
		n.stored.Tables.ReceiveAck(n.engine.Self, ack)
		n.Remember(f.Counter)
		n.Hear()
		n.Moved()
	}
	// Even a repeat is saved: the pointer may have come first as an inform, which
	// nothing has waited to sync.
	gate := n.unit.Gate()
	if n.witnesses(f.Counter) {
		// A witness knows the way already, and will soon sync for a step anyway.
		n.unit.Note()
		gate = n.unit.Written()
	} else {
		n.unit.Save()
	}
	n.engine.Send(gate, from, (*wire.AckStored)(f))
}

func (n *Entry) witnesses(stay addmemory.Counter) bool {
	replica := n.group.Stay()
	return replica != nil && replica.Counter == stay && replica.Includes(n.engine.Self.Site)
}

// ReceiveAckStored ends the repeats of an ack.
func (n *Entry) ReceiveAckStored(from addmemory.Site, f *wire.AckStored) {
	if n.stored.Tables.Ack.Has(from) {
		n.stored.Tables.ConfirmAck(from, f.Counter)
		n.unit.Note()
		n.unit.Touch()
	}
}

// Remember notes that this site is in the agent's memory at a stay.
func (n *Entry) Remember(stay addmemory.Counter) {
	if stay.After(n.stored.Remembered) {
		n.stored.Remembered, n.stored.Reviews = stay, 0
	}
}

// ReceiveInform takes a host's position and memory, if they are news.
func (n *Entry) ReceiveInform(inform addmemory.Memory) {
	host := inform.Newest()
	if n.Over(host.Birth) {
		return
	}
	n.Hear()
	n.detectFork(inform)
	if host.After(n.NewestStay()) {
		n.applyInform(inform)
	}
}

func (n *Entry) applyInform(inform addmemory.Memory) {
	self := n.engine.Self
	n.stored.Tables.ReceiveInform(self, inform)
	if inform.Has(self.Site) {
		n.Remember(inform.Newest())
	}
	n.unit.Note()
	n.Moved()
}

// Adopt adds another site's pointers to the tables.
func (n *Entry) Adopt(pointers addmemory.Memory) {
	if n.Over(pointers.Newest().Birth) {
		return
	}
	before := n.Pointers()
	n.detectFork(pointers)
	for _, pointer := range pointers {
		n.stored.Tables.ReceiveAck(n.engine.Self, pointer)
	}
	if !slices.Equal(before, n.Pointers()) {
		n.unit.Note()
		n.Moved()
	}
}

// AdoptLater adopts pointers if they are beyond a replica that this site has, or is
// about to take.
func (n *Entry) AdoptLater(pointers addmemory.Memory) {
	beyond := func(stay *protect.Stay) bool { return stay != nil && pointers.Newest().After(stay.Counter) }
	if beyond(n.group.Stay()) || beyond(n.group.Joining()) {
		n.Adopt(pointers)
	}
}
