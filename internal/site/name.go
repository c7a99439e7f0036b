package site

import (
	"slices"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/directory/registry"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/replica/protect"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
)

// name is all that a site holds for one agent's name. It is loaded on first use
// and leaves memory when idle.
type name struct {
	*engine.Unit
	s     *Site
	key   string
	entry *registry.Entry
	// Agents and Outbox are as they were last written.
	Agents          []wire.Header
	Outbox, Rewound bool
	Alarm           time.Time
	Replica         *wire.Replica
	agents          []*agent
	// replica drives Record.Replica.
	replica    *replica
	enlistment enlistment
	greetings  []greeting
	// outboxes is the site's own senders to this name, by lane. shelf stores the
	// durable part of the first.
	outboxes [bypassLane + 1]*sender
	shelf    shelf
	disk     *engine.Disk
	// senders is every sender here that is addressed to this name.
	senders []*sender

	copies router.Copies
	// counted is the share of Site.held that copies had when last advanced.
	counted load
	news    uint64
	sweepAt time.Time

	// cohort is where the census counts the record as it was last written, or nil.
	cohort *cohort
}

// name finds or loads the state for a name.
func (s *Site) name(key string) *name {
	n := s.names[key]
	if n == nil {
		n = &name{s: s, key: key}
		n.Unit = s.engine.NewUnit(key, n)
		n.disk = engine.NewDisk(n.Unit, 0)
		n.shelf = shelf{n: n, Durability: n.disk}
		s.names[key] = n
		s.engine.Touch(n)
		n.load()
	}
	n.Use()
	return n
}

// record is a name's record, without loading the name.
func (s *Site) record(key string) *wire.Record {
	if n := s.names[key]; n != nil {
		return n.record()
	}
	if stored := engine.Read(s.engine, wire.RecordPrefix+key, wire.RecordFormat); stored != nil {
		return stored
	}
	return &wire.Record{}
}

func (n *name) load() {
	stored := engine.Read(n.s.engine, wire.RecordPrefix+n.key, wire.RecordFormat)
	if stored == nil {
		n.entry = n.s.registry.NewEntry(n.Unit, wire.Entry{}, n, n)
		return
	}
	n.entry = n.s.registry.NewEntry(n.Unit, stored.Entry, n, n)
	n.Agents, n.Outbox, n.Rewound, n.Alarm, n.Replica = stored.Agents, stored.Outbox, stored.Rewound, stored.Alarm, stored.Replica
	n.SetStored(true)
	n.cohort = n.s.census.find(stored, nil)
	if stored.Outbox {
		x := n.outbox(router.Steps)
		n.disk.Load(x.restore)
		x.resume()
		x.Seal()
	}
	if stored.Replica != nil {
		n.openReplica(stored.Replica.Stay.Counter.Birth)
	}
	for _, header := range stored.Agents {
		if header.Protect.Replicated() {
			continue
		}
		a := n.newAgent(header)
		if disk, ok := a.Durability.(*engine.Disk); ok {
			disk.Load(a.restore)
		}
		a.settleIn()
	}
	// Only now may the state differ from what the store has.
	if n.Rewound {
		n.rewind()
	}
	for _, a := range slices.Clone(n.agents) {
		a.survive()
	}
}

func (n *name) Flush(writes []engine.Write) []engine.Write {
	changed := n.Changed()
	own := n.outboxes[router.Steps]
	writes = n.shelf.Flush(writes, own.part)
	for _, a := range n.agents {
		writes = a.Flush(writes, a.part)
	}
	if outbox := own != nil && own.stored; outbox != n.Outbox {
		n.Outbox, changed = outbox, true
	}
	if changed {
		n.entry.PlanReview()
	}
	if alarm := n.alarm(); !alarm.Equal(n.Alarm) {
		writes = moveAlarm(writes, n.key, n.Alarm, alarm)
		n.Alarm, changed = alarm, true
	}
	if changed {
		n.listAgents()
		counted := n.cohort
		n.cohort = n.s.census.find(n.record(), counted)
		n.s.census.transfer(n.s.roster, counted, n.cohort)
		value := wire.RecordFormat.Encode(n.record())
		if n.SetStored(len(value) > 0); !n.Stored() {
			value = nil
		}
		writes = append(writes, engine.Write{Key: []byte(wire.RecordPrefix + n.key), Value: value})
	}
	return writes
}

// listAgents brings Record.Agents up to date.
func (n *name) listAgents() {
	n.Agents = n.Agents[:0]
	for _, a := range n.agents {
		n.Agents = append(n.Agents, a.header())
	}
	if r := n.replica; r != nil && r.agent == nil && n.entry.Present() && n.entry.Spawn().Spec.Protect.Replicated() {
		n.Agents = append(n.Agents, wire.Header{Birth: r.birth, Kind: n.Replica.Kind, Protect: n.entry.Spawn().Spec.Protect})
	}
}

// busy reports whether there is work that must go on after a restart.
func (n *name) busy() bool { return n.working() || n.replica != nil && n.replica.busy() }

// working is busy, but for a replica, which may only be waiting for news.
func (n *name) working() bool {
	own := n.outboxes[router.Steps]
	return n.entry.Busy() || own != nil && own.stored || slices.ContainsFunc(n.agents, (*agent).busy)
}

// idle reports whether the name could be loaded again with nothing lost, and has
// nothing to do until a timer runs out or a suspect returns.
func (n *name) idle() bool {
	return len(n.senders) == 0 && n.outboxes == [len(n.outboxes)]*sender{} && n.copies.Empty() &&
		!n.entry.Active() && !slices.ContainsFunc(n.agents, (*agent).active) &&
		n.enlistment.frame == nil && (n.replica == nil || !n.replica.active()) &&
		// A drain learns what is left from the names in memory.
		(!n.s.roster.Draining() || n.unfinished() == "")
}

func (n *name) Advance() {
	n.entry.Advance()
	n.vet()
	n.keepCopies()
	n.sleep()
}

func (n *name) touchAll() {
	if n.s.engine.Touch(n); n.replica != nil {
		n.s.engine.Touch(n.replica)
	}
	for _, a := range n.agents {
		n.s.engine.Touch(a)
	}
	for _, x := range n.senders {
		n.s.engine.Touch(x)
	}
}

func (n *name) reconsider(site addmemory.Site) {
	n.entry.Reconsider()
	for _, a := range n.agents {
		if a.owing = (engine.Backoff{}); a.Leaving != nil && a.Leaving.To == site {
			a.transit = transit{permit: a.transit.permit}
		}
	}
	for _, x := range n.senders {
		x.disturbed, x.timer.Wait = true, 0
	}
	if n.s.roster.Alive(site) {
		if n.replica != nil {
			n.replica.Doubt(site)
		}
		for _, b := range n.copies.Unconfirmed(site) {
			n.s.engine.Send(nil, site, (*wire.Batch)(b))
		}
	}
	n.entry.Moved()
}

// halted reports whether the agent is known to have no group that can go on.
func (n *name) halted() bool {
	return n.replica.halted() || n.entry.Halted()
}

// agent finds what is here of a birth: the agent, its image or its remains.
func (n *name) agent(birth uint64) *agent {
	for _, a := range n.agents {
		if a.Birth == birth {
			return a
		}
	}
	return nil
}

func (n *name) record() *wire.Record {
	return &wire.Record{Entry: n.entry.Stored(), Agents: n.Agents, Outbox: n.Outbox, Replica: n.Replica, Alarm: n.Alarm}
}

func (n *name) Wake()         { n.touchAll() }
func (n *name) InUse() bool   { return n.working() || len(n.agents)+len(n.senders) > 0 }
func (n *name) Holds() uint64 { return n.record().Holds() }

func (n *name) BoundBirth() (birth uint64) {
	for _, x := range n.senders {
		birth = max(birth, x.Birth)
	}
	return birth
}

func (n *name) Create(claim directory.Claim, spawn *wire.Spawn) {
	header := wire.Header{Birth: claim.Birth, Kind: spawn.Spec.Kind, Protect: spawn.Spec.Protect, Optimistic: spawn.Spec.Optimistic}
	if header.Protect.Replicated() {
		n.found(claim, header, spawn.Policy)
	} else if a := n.newAgent(header); spawn.Mailed {
		a.diverge()
	}
}

func (n *name) Destination(birth uint64) (to addmemory.Site, found bool) {
	a := n.agent(birth)
	if a != nil && a.Leaving != nil {
		to = a.Leaving.To
	}
	return to, a != nil
}

func (n *name) TakeBack(birth uint64, cause string) { n.agent(birth).takeBack(cause) }

func (n *name) Stay() *protect.Stay {
	if n.replica == nil {
		return nil
	}
	return &n.replica.Stay
}

func (n *name) Joining() *protect.Stay {
	if n.enlistment.frame == nil {
		return nil
	}
	return &n.enlistment.frame.Copy.Stay
}

func (n *name) Founding() bool           { return n.replica.founding() }
func (n *name) Poll(site addmemory.Site) { n.replica.poll(site) }

func (n *name) Supersede(stay addmemory.Counter) {
	if n.replica != nil {
		n.replica.superseded = stay
		n.s.engine.Touch(n.replica)
	}
}

// names is the site as its registry sees it.
type names struct{ s *Site }

func (v names) Entry(key string) *registry.Entry { return v.s.name(key).entry }
func (v names) Holding() bool                    { return v.s.past.holding }
func (v names) Reconsider()                      { v.s.reconsider(0) }

func (v names) Page(after string, visit func(string, *wire.Record)) string {
	return v.s.page(after, visit)
}

// receiveLookup leaves a sleeping name asleep.
func (s *Site) receiveLookup(from addmemory.Site, f *wire.Lookup) {
	var gate *engine.Gate
	if n := s.names[f.Name]; n != nil {
		n.listAgents()
		gate = n.Gate()
	}
	s.registry.AnswerLookup(from, f, s.record(f.Name), gate)
}
