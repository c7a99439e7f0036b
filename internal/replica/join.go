package replica

import (
	"strings"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt/code"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/replica/protect"
	"github.com/fpnode/fpnode/internal/wire"
)

// joining is a whole copy of a protected agent, for a site that has none.
//
// Such a site may once have voted in that very stay, and have forgotten it. If a
// member that slept through the stay's end could make it join again, they would be
// a majority for a past state. But an entry expires only once the registrars know
// a later stay, so the site asks them first.
type joining struct {
	from   addmemory.Site
	frame  *wire.Replicate
	lookup uint64
}

type earlyStatus struct {
	from   addmemory.Site
	status *protect.Status
}

// ReceiveReplicate takes a member's copy, or its changes.
func (s *Seat) ReceiveReplicate(from addmemory.Site, f *wire.Replicate) {
	c, r := &f.Copy, s.replica
	if s.decline(from, c.Stay.Counter) || s.lacksCode(from, f) {
		return
	}
	if c.Stay.Includes(s.engine.Self.Site) && !s.invited.stay.After(c.Stay.Counter) {
		s.invited = invitation{c.Stay.Counter, s.engine.After(invitationRepeats * s.engine.Timing.ResendMax)}
	}
	switch {
	case r != nil && r.birth == c.Stay.Counter.Birth:
		r.take(from, f, s.assemble(from, f))
	case !c.Whole:
		s.answer(from, protect.Status{Mismatch: true}, nil)
	case s.lacksRoom(c.Stay.Host):
		// This tells the host that there is no replica here.
		s.answer(from, protect.Status{Mismatch: true}, nil)
	case r == nil && c.Stay.Host == s.engine.Self.Site && s.entry.Permits(c.Stay.Permit):
		// The permit is older than the stay, and would have expired with the entry.
		s.join(from, f)
	case s.joining.frame == nil:
		s.joining = joining{from, f, s.entry.Ask()}
	case c.Position().Compare(s.joining.frame.Copy.Position()) > 0:
		s.joining.from, s.joining.frame = from, f
	}
}

// invitation is the latest stay that was heard to have this site in its group. If the site left
// before it had that replica, the group might lose its majority.
type invitation struct {
	stay  addmemory.Counter
	until time.Time
}

// invitationRepeats is how many repeats of a copy may be lost before the site takes it that
// the group has gone on without it.
const invitationRepeats = 3

func (s *Seat) isInvited() bool {
	stay := s.invited.stay
	past := s.entry.Over(stay.Birth) || s.entry.Outranks(stay) || s.entry.Refuses(stay)
	return !past && s.engine.Now().Before(s.invited.until)
}

// decline answers for a stay that is over, or that this site must keep out of,
// and reports whether it did.
func (s *Seat) decline(from addmemory.Site, stay addmemory.Counter) bool {
	switch over := s.entry.Over(stay.Birth); {
	case !over && s.entry.Outranks(stay):
		s.answer(from, protect.Status{}, s.entry.Knowledge())
	case over || s.entry.Refuses(stay):
		s.answer(from, protect.Status{Absent: stay}, nil)
	default:
		return false
	}
	return true
}

func (s *Seat) answer(to addmemory.Site, status protect.Status, later addmemory.Memory) {
	s.engine.Send(s.unit.Gate(), to, &wire.Standing{Name: s.unit.Name, Status: status, Later: later, Retiring: s.all.sayRetiring()})
}

// lacksCode keeps a site from counting as a replica of an agent whose code it could
// neither run nor hand on.
func (s *Seat) lacksCode(from addmemory.Site, f *wire.Replicate) bool {
	kind := kindIn(f.Copy.Changes)
	if !strings.HasPrefix(kind, code.ModulePrefix) {
		return false
	}
	found := s.all.code.Find(kind, from)
	switch stay := &f.Copy.Stay; {
	case found.Held:
	case found.Pending():
		s.all.code.Postpone(from, f)
	case stay.Guarded:
		// Steps wait for a guard that is silent but alive.
		s.engine.Send(nil, from, &wire.Standing{Name: f.Name, Status: protect.Status{Absent: stay.Counter}, Retiring: s.all.sayRetiring(), NoCode: true})
	}
	return !found.Held
}

// Advance decides on a copy that waits, once the registrars have answered. It runs as the
// unit's task.
func (s *Seat) Advance() {
	j := s.joining
	if j.frame == nil || !s.entry.Answered(j.lookup) || s.entry.Asking() {
		return
	}
	s.joining = joining{}
	stay, finding := &j.frame.Copy.Stay, s.entry.Finding()
	switch {
	case s.decline(j.from, stay.Counter):
	case s.replica != nil && s.replica.birth == stay.Counter.Birth:
		s.replica.take(j.from, j.frame, s.assemble(j.from, j.frame))
	case s.replica != nil:
		// That of an earlier birth is about to go, and the copy will come again.
	case finding.Majority && s.entry.Living() < stay.Counter.Birth:
		s.answer(j.from, protect.Status{Absent: stay.Counter}, nil)
	case finding.Majority || stay.Guarded && (finding.Shortfall != nil || finding.Orphaned):
		s.join(j.from, j.frame)
	}
}

func (s *Seat) join(from addmemory.Site, f *wire.Replicate) {
	birth, claim := f.Copy.Stay.Counter.Birth, decodeChange(f.Copy.Changes, claimKey, wire.ClaimFormat)
	if claim == nil || claim.Birth != birth || s.agents.Has(birth) {
		return
	}
	whole := s.assemble(from, f)
	if whole == nil {
		return
	}
	s.entry.LearnBirth(*claim)
	s.open(&wire.Replica{}, birth)
	s.replica.take(from, f, whole)
	for _, early := range s.early {
		s.replica.member.Receive(early.from, early.status)
	}
	s.early = nil
}

// take hands the member a frame's copy, as it was assembled, if it could be.
func (r *replica) take(from addmemory.Site, f *wire.Replicate, c *protect.Copy) {
	if c == nil {
		return
	}
	stay, before := c.Stay.Counter, r.member.Version
	if stay.After(r.counter()) && f.Copy.Whole && r.forked(stay) {
		r.loseFork()
	}
	r.member.Receive(from, c)
	if r.agent != nil && r.member.Version != before {
		r.agent.CloseFolders()
	}
	if arriving := r.hosts() && r.counter() == stay && r.entry.Stay() != stay; arriving && len(f.Waiting) > 0 {
		r.waiting, r.waitingFor = f.Waiting, stay
	}
	r.wake()
}

// ReceiveStanding takes a member's answer to a copy or a ballot.
func (s *Seat) ReceiveStanding(from addmemory.Site, f *wire.Standing) {
	var retiringUntil time.Time
	if f.Retiring {
		retiringUntil = s.engine.After(retiringRepeats * s.engine.Timing.ResendMax)
	}
	s.roster.SetRetiring(from, retiringUntil)

	r := s.replica
	switch {
	case r == nil:
		if s.entry.Expects() && f.Status.Position.Stay.After(s.entry.NewestStay()) && len(s.early) < limit.Redundancy {
			s.early = append(s.early, earlyStatus{from, &f.Status})
		}
		return
	case len(f.Later) > 0:
		s.entry.AdoptLater(f.Later)
		return
	case f.NoCode:
		r.markUnfit(from)
	case f.Status.Absent == r.counter():
		// Perhaps it knows that the agent has ended.
		s.entry.Ask()
	}
	r.member.Receive(from, &f.Status)
	s.Wake()
}
