package site

import (
	"slices"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/directory/registry"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/replica/protect"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
	"github.com/fpnode/fpnode/router/sender"
	"github.com/fpnode/fpnode/router/stream"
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
	forwarder  *router.Forwarder
	target     *sender.Target

	// cohort is where the census counts the record as it was last written, or nil.
	cohort *cohort
}

// name finds or loads the state for a name.
func (s *Site) name(key string) *name {
	n := s.names[key]
	if n == nil {
		n = &name{s: s, key: key}
		n.Unit = s.engine.NewUnit(key, n)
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
	var entry wire.Entry
	if stored != nil {
		entry = stored.Entry
	}
	n.entry = n.s.registry.NewEntry(n.Unit, entry, n, n)
	n.forwarder = n.s.router.NewForwarder(n.key, n.entry, n)
	n.target = n.s.senders.NewTarget(n.Unit, n.entry, n)
	if stored == nil {
		return
	}
	n.Agents, n.Outbox, n.Rewound, n.Alarm, n.Replica = stored.Agents, stored.Outbox, stored.Rewound, stored.Alarm, stored.Replica
	n.SetStored(true)
	n.cohort = n.s.census.find(stored, nil)
	if stored.Outbox {
		n.target.Load()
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
	writes = n.target.Flush(writes)
	for _, a := range n.agents {
		writes = a.Flush(writes, a.part)
	}
	if outbox := n.target.Stored(); outbox != n.Outbox {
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
	return n.entry.Busy() || n.target.Stored() || slices.ContainsFunc(n.agents, (*agent).busy)
}

// idle reports whether the name could be loaded again with nothing lost, and has
// nothing to do until a timer runs out or a suspect returns.
func (n *name) idle() bool {
	return !n.target.Active() && !n.forwarder.Active() &&
		!n.entry.Active() && !slices.ContainsFunc(n.agents, (*agent).active) &&
		n.enlistment.frame == nil && (n.replica == nil || !n.replica.active()) &&
		// A drain learns what is left from the names in memory.
		(!n.s.roster.Draining() || n.unfinished() == "")
}

func (n *name) Advance() {
	n.entry.Advance()
	n.vet()
	if wake := n.forwarder.Advance(); !wake.IsZero() {
		n.s.engine.WakeAt(n, wake)
	}
	n.sleep()
}

func (n *name) touchAll() {
	if n.s.engine.Touch(n); n.replica != nil {
		n.s.engine.Touch(n.replica)
	}
	for _, a := range n.agents {
		n.s.engine.Touch(a)
	}
	n.target.Wake()
}

func (n *name) reconsider(site addmemory.Site) {
	n.entry.Reconsider()
	for _, a := range n.agents {
		if a.owing = (engine.Backoff{}); a.Leaving != nil && a.Leaving.To == site {
			a.transit = transit{permit: a.transit.permit}
		}
	}
	n.target.Reconsider()
	if n.s.roster.Alive(site) {
		if n.replica != nil {
			n.replica.Doubt(site)
		}
		n.forwarder.Reconnect(site)
	}
	n.entry.Moved()
}

// halted reports whether the agent is known to have no group that can go on.
func (n *name) CannotCommit() bool {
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
func (n *name) InUse() bool   { return n.working() || len(n.agents) > 0 || n.target.Addressed() }
func (n *name) Holds() uint64 { return n.record().Holds() }

func (n *name) BoundBirth() uint64 { return n.target.BoundBirth() }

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

func (v names) Target(key string) *sender.Target       { return v.s.name(key).target }
func (v names) Idle(usual time.Duration) time.Duration { return v.s.unlessCrowded(usual) }

type links struct{ s *Site }

func (l links) Alive(site addmemory.Site) bool { return l.s.roster.Alive(site) }
func (l links) Send(to addmemory.Site, frame router.Frame) {
	l.s.engine.Send(nil, to, wire.OfRouter(frame))
}
func (l links) Detour(id router.Stream) (int, bool) { return l.s.senders.Detour(id) }

func (n *name) Routable(birth uint64, mode router.Mode) bool {
	return n.forwarder.Routable(birth, mode)
}
func (n *name) Hosts(birth uint64) bool                 { return n.agent(birth) != nil }
func (n *name) Halted(birth uint64) bool                { return n.replica.halted() && n.replica.birth == birth }
func (n *name) Detains(birth uint64, deadEnd bool) bool { return n.replica.detains(birth, deadEnd) }

func (n *name) Deliver(b *router.Batch) router.Delivery {
	switch a := n.agent(b.Birth); {
	case a != nil && a.receive(b):
		return router.Taken
	case a != nil && a.ended():
		return router.Later
	}
	return router.Elsewhere
}

type owner struct{ *agent }

func (o owner) Durability() engine.Durability { return o.agent.Durability }
func (o owner) AnswersFull() bool             { return o.noticeBytes > limit.OutboxBytes }

func (o owner) Report(x *sender.Sender, p *stream.Pending, result router.Result, r *router.Receipt) {
	o.drained = o.n.s.engine.Now()
	if !o.ended() {
		o.report(x.Target(), p, result, r)
	} else if result.Fault != nil {
		o.keep(x.Letter(p, result.Fault))
	}
}

func (a *agent) queued() int {
	count, _ := a.outboxes.Queued()
	return count
}

func (a *agent) queuedBytes() int {
	_, bytes := a.outboxes.Queued()
	return bytes
}
