package directory

import (
	"math"

	"github.com/fpnode/fpnode/addmemory"
)

// Self is the site at which a rule fires.
type Self struct {
	Site addmemory.Site
	// N is the cluster's redundancy: the size of every memory.
	N int
}

// Tables is one site's row, for one name, of the paper's four tables.
type Tables struct {
	// Present is set while the agent is here. The paper reads that off Pres,
	// which is empty in a cluster of one.
	Present bool
	// Mob is the counter of the agent's last stay here.
	Mob addmemory.Counter
	// Loc holds the forwarding pointers: later stays that this site knows of.
	Loc addmemory.Memory
	// Pres is the agent's memory while it is here.
	Pres addmemory.Memory
	// Ack lists the sites that have yet to confirm hearing of Mob.
	Ack addmemory.Memory
}

// Migration is the paper's message agent(s, l, M): an agent in transit.
type Migration struct {
	// From is the stay that the agent has left.
	From   addmemory.Entry
	Memory addmemory.Memory
}

// Arrival is the counter that the agent has at its destination.
func (m Migration) Arrival() addmemory.Counter { return m.From.Counter.Next() }

// MigrateAgent is migrate_agent. The agent must be present. Unlike the paper's
// rule it does not wait for Ack to empty, so a dead site delays no move.
func (t *Tables) MigrateAgent(self Self) Migration {
	if !t.Present {
		panic("directory: migrate_agent at a site without the agent")
	}
	m := Migration{From: t.SendAck(self), Memory: t.Pres}
	t.Present, t.Pres = false, nil
	return m
}

// HasReceived reports whether an agent arriving under this counter is a repeat.
func (t *Tables) HasReceived(arrival addmemory.Counter) bool { return !arrival.After(t.Mob) }

// ReceiveAgent is receive_agent. It reports false, and changes nothing, for a
// repeated message.
func (t *Tables) ReceiveAgent(self Self, m Migration) bool {
	if t.HasReceived(m.Arrival()) {
		return false
	}
	t.Host(m.Arrival(), addmemory.Add(self.N, m.From, addmemory.Remove(self.Site, m.Memory)))
	return true
}

// Return takes back a migration that its destination has durably refused. The
// new epoch outranks the counter that the agent would have had there.
func (t *Tables) Return(m Migration) {
	counter := m.From.Counter
	counter.Epoch++
	t.Host(counter, m.Memory)
}

// Recruit is a virtual visit, at the host: the memory becomes what it would be
// had the agent gone to site and come back, but without the site gone.
func (t *Tables) Recruit(self Self, site, gone addmemory.Site) {
	visit := addmemory.Entry{Site: site, Counter: t.Mob.Next()}
	t.Host(visit.Counter.Next(), addmemory.Add(self.N, visit, addmemory.Remove(gone, t.Pres)))
}

// Host begins a stay, also one that a protected agent's group has decided on. To the
// directory, a takeover is a migration that the dead host never got to make.
func (t *Tables) Host(counter addmemory.Counter, memory addmemory.Memory) {
	t.Present, t.Mob, t.Loc, t.Pres = true, counter, nil, memory
	// Acks still owed from an earlier stay may be a site's only way here.
	for _, e := range memory {
		t.Ack = addmemory.Add(math.MaxInt, e, t.Ack)
	}
}

// SendAck is send_ack: the message ack(s, l) for each site in Ack. The site
// stays there until ConfirmAck, because a link may lose the message.
func (t *Tables) SendAck(self Self) addmemory.Entry {
	return addmemory.Entry{Site: self.Site, Counter: t.Mob}
}

// ConfirmAck records that site has stored our ack with this counter. One from
// an earlier stay does not settle what is owed now.
func (t *Tables) ConfirmAck(site addmemory.Site, counter addmemory.Counter) {
	if counter == t.Mob {
		t.Ack = addmemory.Remove(site, t.Ack)
	}
}

// ReceiveAck is receive_ack. A host that hears of a later stay of its own agent
// holds a stale copy: Present is cleared, and the caller must stop that copy.
func (t *Tables) ReceiveAck(self Self, ack addmemory.Entry) {
	// The printed rule lacks this guard. Without it, a delayed ack makes a site
	// that the agent has since revisited point backwards, closing a cycle.
	if !ack.Counter.After(t.Mob) {
		return
	}
	if ack.Site == self.Site || !t.admit(ack.Counter.Birth) {
		return
	}
	t.Present, t.Pres = false, nil
	t.Loc = addmemory.Add(self.N, ack, t.Loc)
}

// Recall is for tables that come from an older copy of the store, and takes a stay that
// another site remembers. It is outside the proof, in which no site goes back in time.
func (t *Tables) Recall(self Self, stay addmemory.Entry) {
	switch {
	case stay.Site != self.Site:
		t.ReceiveAck(self, stay)
	case stay.Counter.After(t.Mob) && stay.Counter.Birth >= t.Birth():
		// The agent was here at a time that these tables know nothing of.
		*t = Tables{Mob: stay.Counter, Loc: t.Loc.Above(stay.Counter)}
	}
}

// admit keeps the tables to one birth, the latest. A host keeps to its own.
func (t *Tables) admit(birth uint64) bool {
	if birth > t.Birth() && !t.Present {
		t.Loc = nil
		return true
	}
	return birth == t.Birth()
}

// Inform is inform, at the host: its position, then its whole memory. A lone
// position would leave a site that had no entry with one parent instead of N.
func (t *Tables) Inform(self Self) addmemory.Memory {
	return append(addmemory.Memory{t.SendAck(self)}, t.Pres...)
}

// ReceiveInform adds an inform's entries in one step.
func (t *Tables) ReceiveInform(self Self, inform addmemory.Memory) {
	for i, e := range inform {
		// A backup router is in the agent's memory without having hosted it, and
		// learns its own counter here.
		if i > 0 && e.Site == self.Site && e.Counter.After(t.Mob) && !t.Present {
			t.Mob, t.Loc = e.Counter, t.Loc.Above(e.Counter)
		}
		t.ReceiveAck(self, e)
	}
}

// Create starts an agent at its origin. Every other site gets its part of the
// initial configuration by receiving c.Initial as an inform.
func (t *Tables) Create(self Self, c Claim) {
	initial := c.Initial(self.N)
	t.Present, t.Mob, t.Loc, t.Pres = true, initial[0].Counter, nil, initial[1:]
}

// End clears the tables of an agent that is no more. Mob stays, so that a late
// copy of a migration is still known for a repeat.
func (t *Tables) End(birth uint64) {
	if t.Birth() <= birth {
		*t = Tables{Mob: t.Mob}
	}
}

// Birth is the latest birth that the tables know of, or zero.
func (t *Tables) Birth() uint64 { return max(t.Mob.Birth, t.Loc.Newest().Birth) }
