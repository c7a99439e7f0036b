package site

import (
	"cmp"
	"slices"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt/host"
	"github.com/fpnode/fpnode/directory/registry"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/replica"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
	"github.com/fpnode/fpnode/router/sender"
)

// name is the parts that a site has in memory for one agent's name. It is the owner of
// their engine.Unit.
type name struct {
	site *Site
	// The parts are values, so that a message finds them close together in memory.
	unit      engine.Unit
	entry     registry.Entry
	forwarder router.Forwarder
	target    sender.Target
	agents    host.Agents
	seat      replica.Seat

	// headers, outbox and alarm are as they were last listed in the record.
	headers []wire.Header
	outbox  bool
	alarm   time.Time
	// cohort is where the census counts the record as it was last written, or nil.
	cohort *cohort
}

// name finds or loads the parts for a name.
func (s *Site) name(key string) *name {
	n := s.names[key]
	if n == nil {
		n = s.load(key)
	}
	n.unit.Use()
	return n
}

func (s *Site) load(key string) *name {
	stored := engine.Read(s.engine, wire.RecordPrefix+key, wire.RecordFormat)
	record := stored
	if stored == nil {
		record = &blankRecord
	}
	n := &name{site: s, headers: record.Agents, outbox: record.Outbox, alarm: record.Alarm, cohort: s.census.find(record, nil)}
	port := namePort{n}
	n.unit = *s.engine.NewUnit(key, n)
	n.entry = *s.registry.NewEntry(&n.unit, record.Entry, port, &n.seat)
	n.forwarder = *s.router.NewForwarder(key, &n.entry, port)
	n.target = *s.senders.NewTarget(&n.unit, &n.entry, port)
	n.agents = *s.host.NewAgents(&n.unit, &n.entry, &n.forwarder)
	s.names[key] = n
	n.unit.SetStored(stored != nil)
	n.unit.Touch()

	if record.Outbox {
		n.target.Load()
	}
	n.seat.Open(s.replicas, &n.unit, &n.entry, &n.agents, record.Replica)
	n.agents.Load(record.Agents)
	// Only now may the state differ from what the store has.
	if record.Rewound {
		n.rewind(record)
	}
	n.agents.Restart()
	return n
}

// blankRecord is that of a name which the store lacks. It is never changed.
var blankRecord wire.Record

// rewind is for a record from an older copy of the store, which has caught up.
func (n *name) rewind(record *wire.Record) {
	n.unit.Save()
	if record.TrailEnds() && !n.entry.Level().Replicated() {
		n.site.engine.Warn("an agent came here after this folder was copied, and is lost", "agent", n.unit.Name)
	}
	n.target.Rewind()
	n.agents.Rewind()
}

// Advance implements engine.Owner. Agents, senders and the replica are tasks of their own.
func (n *name) Advance() {
	n.entry.Advance()
	n.seat.Advance()
	if wake := n.forwarder.Advance(); !wake.IsZero() {
		n.site.engine.WakeAt(&n.unit, wake)
	}
	n.evictIfIdle()
}

// Flush implements engine.Owner.
func (n *name) Flush(writes []engine.Write) []engine.Write {
	writes = n.target.Flush(writes)
	writes = n.agents.Flush(writes)
	changed := n.unit.Changed() || n.outbox != n.target.Stored() || n.agents.Resized(n.headers)
	if changed {
		n.entry.PlanReview()
	}
	if alarm := n.nextAlarm(); !alarm.Equal(n.alarm) {
		writes = moveAlarm(writes, n.unit.Name, n.alarm, alarm)
		n.alarm, changed = alarm, true
	}
	if !changed {
		return writes
	}
	n.outbox = n.target.Stored()
	n.headers = n.appendHeaders(n.headers[:0])
	record := &n.site.flushing
	*record = n.record()
	n.cohort = n.site.census.recount(record, n.cohort)
	write := engine.Write{Key: []byte(wire.RecordPrefix + n.unit.Name)}
	if value := wire.RecordFormat.Encode(record); len(value) > 0 {
		write.Value = value
	}
	n.unit.SetStored(write.Value != nil)
	return append(writes, write)
}

func (n *name) appendHeaders(headers []wire.Header) []wire.Header {
	return n.seat.AppendHeader(n.agents.AppendHeaders(headers))
}

// record puts together what each part stores.
func (n *name) record() wire.Record {
	return wire.Record{Entry: n.entry.Stored(), Agents: n.headers, Outbox: n.outbox, Replica: n.seat.Stored(), Alarm: n.alarm}
}

// wake touches all the name's tasks.
func (n *name) wake() {
	n.unit.Touch()
	n.seat.Wake()
	n.agents.Wake()
	n.target.Wake()
}

func (n *name) reconsider(site addmemory.Site) {
	n.entry.Reconsider()
	n.agents.Reconsider(site)
	n.target.Reconsider()
	if n.site.roster.Alive(site) {
		n.seat.Reconnect(site)
		n.forwarder.Reconnect(site)
	}
	n.entry.Moved()
}

// busy reports whether there is work that must go on after a restart.
func (n *name) busy() bool {
	return n.entry.Busy() || n.target.Stored() || n.agents.Busy() || n.seat.Busy()
}

// active reports whether the name must stay in memory. Otherwise it could be loaded again
// with nothing lost, and has nothing to do until its alarm rings or a suspect returns.
func (n *name) active() bool {
	switch {
	case n.target.Active(), n.forwarder.Active(), n.entry.Active(), n.agents.Active(), n.seat.Active():
		return true
	default:
		// A drain learns what is left from the names in memory.
		return n.site.roster.Draining() && n.unfinished() != ""
	}
}

// residents lists, in order, the names in memory that pass a test.
func (s *Site) residents(test func(*name) bool) (names []*name) {
	for _, n := range s.names {
		if test(n) {
			names = append(names, n)
		}
	}
	slices.SortFunc(names, func(a, b *name) int { return cmp.Compare(a.unit.Name, b.unit.Name) })
	return names
}
