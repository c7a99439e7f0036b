package site

import (
	"slices"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
)

// name is all that a site holds for one agent's name. It is loaded on first use
// and leaves memory when idle.
type name struct {
	*engine.Unit
	s   *Site
	key string
	// Record.Agents and Record.Outbox are derived, and current only on disk.
	wire.Record
	agents []*agent
	// replica drives Record.Replica.
	replica    *replica
	enlistment enlistment
	greetings  []greeting
	// chased is the last stay that was told of a fork, which need be done only once.
	chased addmemory.Counter
	// spawned is spawnedAs, decoded.
	spawned   *wire.Spawn
	spawnedAs string

	// outboxes is the site's own senders to this name, by lane. shelf stores the
	// durable part of the first.
	outboxes [bypassLane + 1]*sender
	shelf    shelf
	disk     *engine.Disk
	// senders is every sender here that is addressed to this name.
	senders []*sender
	spawns  []*spawn

	copies router.Copies
	// counted is the share of Site.held that copies had when last advanced.
	counted load
	reroute bool
	sweepAt time.Time

	// hints are pointers learnt from registrars. They start a route but stay out
	// of the tables, whose rules they do not follow.
	hints addmemory.Memory
	// news rises with each change to what is known of the agent's whereabouts.
	news uint64
	// heard is when the latest birth was last known to live.
	heard   time.Time
	lookup  lookup
	acks    acks
	notice  notice
	inquest inquest
	// cleared is the pointer beyond which the last inquest found a holder.
	cleared addmemory.Counter
	// orphaned is a stay of which an inquest found only older replicas.
	orphaned addmemory.Counter
	// reviewing is the lookup that a review awaits.
	reviewing uint64
	// lapsed is a birth that the registrars have forgotten, and so has ended.
	lapsed uint64
	// permit is asked of whatever would bring an agent here. It dies with the
	// record, so a late copy cannot bring back one that the record has forgotten.
	permit uint64
	// pressing is set if the last advance left work that is not merely waiting for
	// a suspect to return.
	pressing bool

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
		return &n.Record
	}
	if stored := engine.Read(s.engine, wire.RecordPrefix+key, wire.RecordFormat); stored != nil {
		return stored
	}
	return &wire.Record{}
}

func (n *name) load() {
	stored := engine.Read(n.s.engine, wire.RecordPrefix+n.key, wire.RecordFormat)
	if stored == nil {
		return
	}
	n.Record, n.acks.sent = *stored, stored.Tables.Mob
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
		n.planReview()
	}
	if alarm := n.alarm(); !alarm.Equal(n.Alarm) {
		writes = moveAlarm(writes, n.key, n.Alarm, alarm)
		n.Alarm, changed = alarm, true
	}
	if changed {
		n.listAgents()
		counted := n.cohort
		n.cohort = n.s.census.find(&n.Record, counted)
		n.s.census.transfer(n.s.roster, counted, n.cohort)
		value := wire.RecordFormat.Encode(&n.Record)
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
	if r := n.replica; r != nil && r.agent == nil && n.Tables.Present && n.spec().Spec.Protect.Replicated() {
		n.Agents = append(n.Agents, wire.Header{Birth: r.birth, Kind: n.Replica.Kind, Protect: n.spec().Spec.Protect})
	}
}

// busy reports whether there is work that must go on after a restart.
func (n *name) busy() bool { return n.working() || n.replica != nil && n.replica.busy() }

// working is busy, but for a replica, which may only be waiting for news.
func (n *name) working() bool {
	own := n.outboxes[router.Steps]
	return len(n.Tables.Ack) > 0 || n.Notify || n.Doubted || own != nil && own.stored || slices.ContainsFunc(n.agents, (*agent).busy)
}

// idle reports whether the name could be loaded again with nothing lost, and has
// nothing to do until a timer runs out or a suspect returns.
func (n *name) idle() bool {
	return len(n.senders) == 0 && n.outboxes == [len(n.outboxes)]*sender{} && len(n.spawns) == 0 && n.copies.Empty() &&
		len(n.notice.creators) == 0 && !n.pressing && !slices.ContainsFunc(n.agents, (*agent).active) &&
		n.enlistment.frame == nil && (n.replica == nil || !n.replica.active()) &&
		// A drain learns what is left from the names in memory.
		(!n.s.roster.Draining() || n.unfinished() == "")
}

func (n *name) Advance() {
	n.pressing = false
	n.sendAcks()
	n.investigate()
	n.review()
	n.notify()
	n.look()
	n.vet()
	n.keepCopies()
	n.sleep()
}

// moved wakes all that waits for news of the agent.
func (n *name) moved() {
	n.news++
	n.reroute = true
	n.touchAll()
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
	n.acks.retry, n.notice.retry, n.inquest.retry = engine.Backoff{}, engine.Backoff{}, engine.Backoff{}
	if n.lookup.answered == nil {
		n.lookup.retry = engine.Backoff{}
	}
	for _, p := range n.spawns {
		p.retry = engine.Backoff{}
		n.s.engine.Touch(p)
	}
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
	n.moved()
}

// halted reports whether the agent is known to have no group that can go on.
func (n *name) halted() bool {
	return n.replica.halted() || n.orphaned.Birth != 0 && n.orphaned == newestStay(&n.Record)
}

// latest is the highest birth that the site has heard of.
func (n *name) latest() uint64 {
	return max(n.Tables.Birth(), n.Registration.Born.Birth, n.hints.Newest().Birth)
}

// over reports whether a birth is known to have ended.
func (n *name) over(birth uint64) bool {
	return birth <= max(n.Registration.Ended(), n.lapsed) || birth < n.latest()
}

// learn merges what another site knows of the name's births.
func (n *name) learn(r directory.Registration) {
	before := n.latest()
	if !n.Registration.Merge(r) {
		return
	}
	if n.Doubted && before != 0 && n.Registration.Born.Birth > before {
		n.endInquest()
	}
	owed, trail := n.Tables.Ack, n.Tables.Loc
	n.Tables.End(n.Registration.Ended())
	n.Review, n.Reviews = time.Time{}, 0
	// A site that never confirmed our ack may still hold the agent's image.
	if len(owed) > len(n.Tables.Ack) {
		n.publish(owed.Sites())
	}
	n.mourn(trail)
	// A site that merely asked about a name keeps nothing of it.
	if n.Stored() {
		n.Note()
	}
	n.moved()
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

// grantPermit returns the permit that is now good.
func (n *name) grantPermit() uint64 {
	if n.permit == 0 {
		n.permit = n.s.engine.Nonce()
	}
	return n.permit
}

func (n *name) permits(permit uint64) bool { return permit != 0 && permit == n.permit }
