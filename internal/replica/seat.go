package replica

import (
	"fmt"
	"slices"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt/code"
	"github.com/fpnode/fpnode/agentrt/host"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/directory/registry"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/internal/replica/protect"
	"github.com/fpnode/fpnode/internal/transfer"
	"github.com/fpnode/fpnode/internal/wire"
)

// Replicas is what the seats of one site share.
type Replicas struct {
	engine    *engine.Engine
	roster    *members.Roster
	code      *code.Library
	transfers *transfer.Transfers
	throttle  throttle
	// feeds has one for each site that has ever been sent an update.
	feeds map[addmemory.Site]*feed
	// retiringUntil is how long some host may believe that this site is leaving.
	retiringUntil time.Time
}

// New is for a site that has just started.
func New(e *engine.Engine, roster *members.Roster, library *code.Library, transfers *transfer.Transfers) *Replicas {
	return &Replicas{
		engine: e, roster: roster, code: library, transfers: transfers,
		throttle: throttle{engine: e}, feeds: map[addmemory.Site]*feed{},
	}
}

// Concerns reports whether the state of the cluster gives a stored replica something to do.
func (all *Replicas) Concerns(stored *wire.Replica) bool {
	stay := &stored.Stay
	if stay.Host != all.engine.Self.Site {
		return all.leaving() || all.roster.Down(stay.Host)
	}
	return len(stay.Witnesses) < stay.Size || slices.ContainsFunc(stay.Witnesses, all.roster.Down)
}

func (all *Replicas) leaving() bool { return all.roster.Phase() == members.Leaving }

// sayRetiring is for a frame that tells a host whether to replace this site.
func (all *Replicas) sayRetiring() bool {
	if all.leaving() {
		all.retiringUntil = all.engine.After((retiringRepeats + 1) * all.engine.Timing.ResendMax)
	}
	return all.leaving()
}

// retiringRepeats is for how many of its repeats a host believes such a frame.
const retiringRepeats = 2

// retiring outlasts a leave that was given up, since hosts may still act on that.
func (all *Replicas) retiring() bool {
	return all.leaving() || all.engine.Now().Before(all.retiringUntil)
}

// Seat is one site's part, if any, in the group of one name's agent. The zero value has
// none, and must be opened before it is given any.
type Seat struct {
	name
	replica *replica
	joining joining
	invited invitation
	// early is the witnesses' words to the host of a move, which overtook the agent.
	early []earlyStatus
}

// name is what a seat and its replica work with.
type name struct {
	all    *Replicas
	engine *engine.Engine
	roster *members.Roster
	unit   *engine.Unit
	entry  *registry.Entry
	agents *host.Agents
}

// Open takes up the replica in a name's record, which may be nil.
func (s *Seat) Open(all *Replicas, unit *engine.Unit, entry *registry.Entry, agents *host.Agents, stored *wire.Replica) {
	s.name = name{all: all, engine: all.engine, roster: all.roster, unit: unit, entry: entry, agents: agents}
	agents.SetSeat(s)
	if stored != nil {
		if version := engine.Read(s.engine, wire.VersionKey(unit.Name), wire.VersionFormat); version != nil {
			stored.Overtake(*version)
		}
		s.open(stored, stored.Stay.Counter.Birth)
	}
}

// Found starts the group of a protected agent, at its origin.
func (s *Seat) Found(claim directory.Claim, header wire.Header, policy protect.Policy) {
	s.open(&wire.Replica{}, claim.Birth)
	first := protect.First(policy, claim.Initial(s.engine.Self.N))
	// A claim can be older than a departure. The group grows back as peers allow.
	first.Witnesses = slices.DeleteFunc(first.Witnesses, s.roster.Left)
	s.replica.member.Create(first, []protect.Change{
		{Key: claimKey, Value: wire.ClaimFormat.Encode(&claim)},
		{Key: headerKey, Value: wire.HeaderFormat.Encode(&header)},
	})
}

// Stored is the replica as it is to be written, or nil. It must not be changed.
func (s *Seat) Stored() *wire.Replica {
	if s.replica == nil {
		return nil
	}
	return s.replica.stored
}

// AppendHeader lists an agent that is hosted here, but is not decoded, for the name's record.
func (s *Seat) AppendHeader(headers []wire.Header) []wire.Header {
	r := s.replica
	if r != nil && r.agent == nil && s.entry.Hosts(r.birth) && !s.agents.Has(r.birth) {
		headers = append(headers, wire.Header{Birth: r.birth, Kind: r.stored.Kind, Protect: r.level()})
	}
	return headers
}

// Birth is that of the replica, or zero.
func (s *Seat) Birth() uint64 {
	if s.replica == nil {
		return 0
	}
	return s.replica.birth
}

// Stay implements registry.Group.
func (s *Seat) Stay() *protect.Stay {
	if s.replica == nil {
		return nil
	}
	return &s.replica.member.Stay
}

// Joining implements registry.Group.
func (s *Seat) Joining() *protect.Stay {
	if s.joining.frame == nil {
		return nil
	}
	return &s.joining.frame.Copy.Stay
}

// Founded implements registry.Group.
func (s *Seat) Founded() (enough, all bool) {
	if s.replica == nil || s.replica.member.Stay.Parent.Birth != 0 {
		return true, true
	}
	// A guard that is silent holds up the first step until it is suspected, but not the spawn.
	m := s.replica.member
	return m.Established || m.HeldByMajority(), m.Complete()
}

// Poll implements registry.Group.
func (s *Seat) Poll(site addmemory.Site) { s.replica.poll(site) }

// Supersede implements registry.Group.
func (s *Seat) Supersede(stay addmemory.Counter) {
	if s.replica != nil {
		s.replica.superseded = stay
		s.Wake()
	}
}

// Halted reports whether the group, as far as this member can tell, has no majority.
func (s *Seat) Halted() bool { return s.replica != nil && s.replica.halted() }

// AwaitsHost reports whether a batch should wait here for a new host.
func (s *Seat) AwaitsHost(birth uint64, deadEnd bool) bool {
	r := s.replica
	mayGoOn := r != nil && r.birth == birth && r.current()
	return mayGoOn && (r.hosts() || deadEnd)
}

// Wake touches the replica.
func (s *Seat) Wake() {
	if s.replica != nil {
		s.replica.wake()
	}
}

// Reconnect has the replica ask a site that has come back what it has.
func (s *Seat) Reconnect(site addmemory.Site) {
	if s.replica != nil {
		s.replica.member.Doubt(site)
		s.Wake()
	}
}

// Busy reports whether a restart, or a peer's return, must wake the replica.
func (s *Seat) Busy() bool {
	r := s.replica
	if r == nil {
		return false
	}
	m := r.member
	changing := !m.Established || m.Next != nil || m.Leaderless()
	toDrop := r.outranked() || s.entry.Over(r.birth) || !r.included()
	return changing || toDrop || r.stored.Unsure
}

// MayBeLeftBehind reports whether the group may have gone on without this member, and
// nothing but news from the directory would tell.
func (s *Seat) MayBeLeftBehind() bool { return s.Busy() && !s.replica.member.Leaderless() }

// Active reports whether the seat must stay in memory.
func (s *Seat) Active() bool { return s.joining.frame != nil || s.replica != nil && s.replica.active() }

// Unsent reports whether the running agent has changes that the replica lacks.
func (s *Seat) Unsent() bool {
	return s.replica != nil && s.replica.agent != nil && s.replica.stay.unsent()
}

// Evict takes the replica out of memory.
func (s *Seat) Evict() {
	if s.replica != nil {
		s.replica.stopReading()
		s.engine.Retire(s.replica)
	}
}

// Unfinished says what the seat has yet to do before the site is drained, or "".
func (s *Seat) Unfinished() string {
	switch r := s.replica; {
	case r == nil && s.all.leaving() && s.isInvited():
		return fmt.Sprintf("the group of agent %q counts on this peer, which has yet to get its replica", s.unit.Name)
	case r == nil:
	case r.current() && (r.hosts() || !r.member.Established):
		return fmt.Sprintf("agent %q has not moved yet", s.unit.Name)
	case s.all.leaving():
		return fmt.Sprintf("no other peer has taken over the replica of agent %q", s.unit.Name)
	}
	return ""
}

// Stuck is why a site that leaves cannot hand the replica over, or nil if it may yet.
func (s *Seat) Stuck() *fault.Error {
	r := s.replica
	witness := r != nil && !r.hosts() && r.included()
	if !witness || !s.all.leaving() || r.substitute() != 0 {
		return nil
	}
	return fault.New(fault.Conflict, "peer %s keeps a replica of agent %q, and no other peer is free to take it; add a peer first", s.roster.Self().Name, s.unit.Name)
}
