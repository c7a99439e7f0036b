package registry

import (
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/internal/replica/protect"
	"github.com/fpnode/fpnode/internal/wire"
)

// Env is what else the site has of one name.
type Env interface {
	// Wake touches all that may wait for news of the agent.
	Wake()
	// InUse reports whether anything here is of this name, or is addressed to it.
	InUse() bool
	// Holds is Record.Holds.
	Holds() uint64
	// BoundBirth is the latest birth to which a stream here is bound, or zero.
	BoundBirth() uint64
	// Create starts the agent of a claim, whose origin is here.
	Create(directory.Claim, *wire.Spawn)
	// Destination reports whether anything of a birth is here, and where it is leaving for, if it is.
	Destination(birth uint64) (to addmemory.Site, found bool)
	// TakeBack resumes a leaving agent whose image will never run.
	TakeBack(birth uint64, cause string)
}

// Group is this site's part, if any, in the group of a protected agent.
type Group interface {
	// Stay is that of the replica here, and Joining that of a copy that waits to become
	// one. Either may be nil.
	Stay() *protect.Stay
	Joining() *protect.Stay
	// Founded reports whether enough of a new agent's group have stored it, and whether all
	// that seem alive have. Both hold for any other agent.
	Founded() (enough, all bool)
	// Poll has the replica ask a member afresh what it has.
	Poll(addmemory.Site)
	// Supersede tells the replica that another site has a later stay.
	Supersede(addmemory.Counter)
}

// Entry is what one site knows of one name.
type Entry struct {
	registry *Registry
	engine   *engine.Engine
	roster   *members.Roster
	unit     *engine.Unit
	env      Env
	group    Group

	// hints are pointers learnt from registrars. They start a route but stay out
	// of the tables, whose rules they do not follow.
	hints addmemory.Memory
	// news rises with each change to what is known of the agent's whereabouts.
	news uint64
	// heard is when the latest birth was last known to live.
	heard time.Time
	// lapsed is a birth that the registrars have forgotten, and so has ended.
	lapsed uint64

	stored wire.Entry
	// spawned is spawnedAs, decoded.
	spawned   *wire.Spawn
	spawnedAs string

	// permit is asked of whatever would bring an agent here. It dies with the
	// entry, so a late copy cannot bring back one that the entry has forgotten.
	permit uint64

	proposers   []*Proposer
	acks        acks
	lookup      lookup
	publication publication
	search      search
	// searched is the pointer beyond which the last search found a holder, and halted a
	// stay of which it found only older replicas.
	searched, halted addmemory.Counter
	// reviewing is the lookup that a review awaits.
	reviewing uint64
	// warned is the last stay that was told of a fork, which need be done only once.
	warned addmemory.Counter
}

// NewEntry takes up a stored entry, or a zero one.
func (r *Registry) NewEntry(unit *engine.Unit, stored wire.Entry, env Env, group Group) *Entry {
	return &Entry{
		registry: r, engine: r.engine, roster: r.roster, unit: unit, env: env, group: group,
		stored: stored, acks: acks{sent: stored.Tables.Mob},
	}
}

// Advance does what is due. It runs as the unit's task.
func (n *Entry) Advance() {
	n.sendAcks()
	n.advanceSearch()
	n.review()
	n.advancePublication()
	n.advanceLookup()
}

// Reconsider cuts short every wait for an answer, after a change of a link or a member.
func (n *Entry) Reconsider() {
	n.acks.retry = engine.Backoff{}
	n.publication.retry = engine.Backoff{}
	n.search.retry = engine.Backoff{}
	if !n.Asking() {
		n.lookup.retry = engine.Backoff{}
	}
	for _, p := range n.proposers {
		p.retry = engine.Backoff{}
		n.engine.Touch(p)
	}
}

// Busy reports whether there is work that must go on after a restart.
func (n *Entry) Busy() bool {
	return len(n.stored.Tables.Ack) > 0 || n.stored.Notify || n.stored.Doubted
}

// Active reports whether the entry must stay in memory: it has work that is not merely
// waiting for a suspect to return.
func (n *Entry) Active() bool {
	asking := n.lookup.wanted || n.Asking() || n.searching()
	return asking || len(n.proposers) > 0 || n.Creating() || n.Unconfirmed()
}

// Unconfirmed reports whether sites that are alive have yet to hear what became of the agent.
func (n *Entry) Unconfirmed() bool { return n.acking() || n.Publishing() }

// Stored is the entry as it is to be written. Its slices must not be changed.
func (n *Entry) Stored() wire.Entry { return n.stored }

// Present reports whether the agent is here.
func (n *Entry) Present() bool { return n.stored.Tables.Present }

// Hosts reports whether the agent of a birth is here.
func (n *Entry) Hosts(birth uint64) bool { return n.Present() && n.Stay().Birth == birth }

// Stay is the agent's last stay here: the paper's mob.
func (n *Entry) Stay() addmemory.Counter { return n.stored.Tables.Mob }

// Memory is the agent's, while it is here.
func (n *Entry) Memory() addmemory.Memory { return n.stored.Tables.Pres }

// Pointers are the site's forwarding pointers: the paper's loc.
func (n *Entry) Pointers() addmemory.Memory { return n.stored.Tables.Loc }

// NewestStay is the latest that the tables know of.
func (n *Entry) NewestStay() addmemory.Counter { return n.stored.NewestStay() }

// Whereabouts is the pointers, and the site's own last stay.
func (n *Entry) Whereabouts() addmemory.Memory { return n.registry.whereabouts(&n.stored) }

// Knowledge is Whereabouts, with the agent's memory if it is here.
func (n *Entry) Knowledge() addmemory.Memory { return n.registry.knowledge(&n.stored) }

// Inform is the host's position, and then the agent's memory.
func (n *Entry) Inform() addmemory.Memory { return n.stored.Tables.Inform(n.engine.Self) }

// InformFor is what a receipt tells a sender whose newest pointer is known, or nil.
func (n *Entry) InformFor(known addmemory.Counter) addmemory.Memory {
	if n.registry.inform == InformOff || !n.Stay().After(known) {
		return nil
	}
	return n.Inform()
}

// Informs reports whether the registrars are kept told where the agent is.
func (n *Entry) Informs() bool { return n.registry.inform != InformOff || n.mayHaveReplicas() }

// InTransit reports whether a birth left this site last, as far as it knows. An
// ack is then on its way.
func (n *Entry) InTransit(birth uint64) bool {
	left := n.Stay().Birth == birth && !n.Present() && len(n.Pointers()) == 0
	// A protected agent's host may instead have withdrawn from its stay.
	return left && (!n.Refuses(n.Stay()) || !n.replicated())
}

// FirstHops is where a sender here may start: the pointers and the hints.
func (n *Entry) FirstHops() addmemory.Memory {
	pointers := n.Pointers()
	if n.keepsToPointers() || len(n.hints) == 0 || n.Over(n.hints.Newest().Birth) {
		return pointers
	}
	if n.Over(pointers.Newest().Birth) {
		pointers = nil
	}
	for _, e := range n.hints.Above(n.Stay()) {
		pointers = addmemory.Add(len(pointers)+1, e, pointers)
	}
	return pointers
}

// keepsToPointers reports whether the site may not fall back on the registrars:
// without inform, one that has an entry follows the paper's rules alone.
func (n *Entry) keepsToPointers() bool { return !n.Informs() && !n.Over(n.stored.Tables.Birth()) }

// News rises with each change to what is known of the agent's whereabouts.
func (n *Entry) News() uint64 { return n.news }

// Moved wakes all that waits for news of the agent.
func (n *Entry) Moved() {
	n.news++
	n.env.Wake()
}

// Hear takes a sign that the latest birth lives.
func (n *Entry) Hear() { n.heard = n.engine.Now() }

// Fresh reports whether there has been such a sign lately.
func (n *Entry) Fresh() bool { return n.Present() || n.engine.Since(n.heard) < n.engine.Timing.Fresh }

// Latest is the highest birth that the site has heard of.
func (n *Entry) Latest() uint64 {
	return max(n.stored.Tables.Birth(), n.Born().Birth, n.hints.Newest().Birth)
}

// Over reports whether a birth is known to have ended.
func (n *Entry) Over(birth uint64) bool { return birth <= n.ended() || birth < n.Latest() }

func (n *Entry) ended() uint64 { return max(n.stored.Registration.Ended(), n.lapsed) }

// Born is the latest claim that is known to have been chosen.
func (n *Entry) Born() directory.Claim { return n.stored.Registration.Born }

// Spawn is what that birth was spawned as, or zero if that is not known.
func (n *Entry) Spawn() *wire.Spawn {
	if born := &n.stored.Registration.Born; n.spawned == nil || n.spawnedAs != born.Spec {
		n.spawned, n.spawnedAs = wire.SpawnOf(*born), born.Spec
	}
	return n.spawned
}

// Tombstone says how a birth ended, if that is known.
func (n *Entry) Tombstone(birth uint64) (directory.Tombstone, bool) {
	return n.stored.Registration.Tombstone(birth)
}

// Lost reports whether the latest birth was lost. The registrars remember that until the
// name is spawned or stopped.
func (n *Entry) Lost() bool {
	_, lost := n.stored.Registration.Loss()
	return lost
}

// Absence is the error for a name that no agent has.
func (n *Entry) Absence() *fault.Error {
	if tombstone, lost := n.stored.Registration.Loss(); lost {
		return n.LostWith(tombstone.Site)
	}
	return fault.New(fault.UnknownAgent, "there is no agent named %q; `fpnode spawn` starts one", n.unit.Name)
}

// LostWith is the error for an agent that died with its host.
func (n *Entry) LostWith(host addmemory.Site) *fault.Error {
	return fault.New(fault.AgentLost, "agent %q was lost with peer %s; spawn it again, with more protection if it must outlive its host, or stop it to free its name",
		n.unit.Name, n.roster.Name(host))
}

// LearnBirth takes another site's word that a claim was chosen.
func (n *Entry) LearnBirth(claim directory.Claim) { n.learn(directory.Registration{Born: claim}) }

// LearnEnd takes the word that a birth has ended.
func (n *Entry) LearnEnd(tombstone directory.Tombstone) {
	n.learn(directory.Registration{Tombstones: []directory.Tombstone{tombstone}})
}

// learn merges what another site knows of the name's births.
func (n *Entry) learn(r directory.Registration) {
	before := n.Latest()
	if !n.stored.Registration.Merge(r) {
		return
	}
	if n.stored.Doubted && before != 0 && n.Born().Birth > before {
		n.endSearch()
	}
	tables := &n.stored.Tables
	owed, trail := tables.Ack, tables.Loc
	tables.End(n.stored.Registration.Ended())
	n.stored.Review, n.stored.Reviews = time.Time{}, 0
	// A site that never confirmed our ack may still hold the agent's image.
	if len(owed) > len(tables.Ack) {
		n.Publish(owed.Sites()...)
	}
	n.forwardEnd(trail)
	// A site that merely asked about a name keeps nothing of it.
	if n.unit.Stored() {
		n.unit.Note()
	}
	n.Moved()
}
