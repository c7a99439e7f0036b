package site

import (
	"slices"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/internal/replica/protect"
	"github.com/fpnode/fpnode/internal/wire"
)

// enlistment is a whole copy of a protected agent, for a site that has none.
//
// Such a site may once have voted in that very stay, and have forgotten it. If a
// member that slept through the stay's end could enlist it again, they would make
// a majority for a past state. But a record expires only once the registrars know
// a later stay, so the site asks them first.
type enlistment struct {
	from   addmemory.Site
	frame  *wire.Replicate
	lookup uint64
}

// greeting is a witness's word to the host of a move, which overtook the agent.
type greeting struct {
	from   addmemory.Site
	status *protect.Status
}

func (n *name) receiveReplicate(from addmemory.Site, f *wire.Replicate) {
	s, c, r := n.s, &f.Copy, n.replica
	switch stay := c.Stay.Counter; {
	case n.decline(from, stay), s.lacksCode(from, f):
	case r != nil && r.birth == stay.Birth:
		r.take(from, f)
	case !c.Whole:
		n.stand(from, protect.Status{Mismatch: true}, nil)
	case r == nil && c.Stay.Host == s.engine.Self.Site && n.permits(c.Stay.Permit):
		// The permit is older than the stay, and would have expired with the record.
		n.enlist(from, f)
	case n.enlistment.frame == nil:
		n.enlistment = enlistment{from, f, n.ask()}
	case c.Position().Compare(n.enlistment.frame.Copy.Position()) > 0:
		n.enlistment.from, n.enlistment.frame = from, f
	}
}

// decline answers for a stay that is over, or that this site must keep out of,
// and reports whether it did.
func (n *name) decline(from addmemory.Site, stay addmemory.Counter) bool {
	switch {
	case !n.over(stay.Birth) && newestStay(&n.Record).After(stay):
		n.stand(from, protect.Status{}, n.s.knowledge(&n.Record))
	case n.over(stay.Birth) || !stay.After(n.Refused):
		n.stand(from, protect.Status{Absent: stay}, nil)
	default:
		return false
	}
	return true
}

func (n *name) stand(to addmemory.Site, status protect.Status, later addmemory.Memory) {
	n.s.engine.Send(n.Gate(), to, &wire.Standing{Name: n.key, Status: status, Later: later, Retiring: n.s.roster.Phase() == members.Leaving})
}

// vet ends an enlistment, once the registrars have answered.
func (n *name) vet() {
	e, l := n.enlistment, &n.lookup
	if e.frame == nil || l.finished < e.lookup || l.answered != nil {
		return
	}
	stay := &e.frame.Copy.Stay
	switch n.enlistment = (enlistment{}); {
	case n.decline(e.from, stay.Counter):
	case n.replica != nil && n.replica.birth == stay.Counter.Birth:
		n.replica.take(e.from, e.frame)
	case n.replica != nil:
		// That of an earlier birth is about to go, and the copy will come again.
	case l.majority && l.living < stay.Counter.Birth:
		n.stand(e.from, protect.Status{Absent: stay.Counter}, nil)
	case l.majority || stay.Guarded && (l.shortfall != nil || l.orphaned):
		n.enlist(e.from, e.frame)
	}
}

func (n *name) enlist(from addmemory.Site, f *wire.Replicate) {
	birth := f.Copy.Stay.Counter.Birth
	for _, c := range f.Copy.Changes {
		if c.Key != claimKey {
			continue
		}
		if claim, err := wire.ClaimFormat.Decode(c.Value); err == nil && claim.Birth == birth && n.agent(birth) == nil {
			n.learn(directory.Registration{Born: *claim})
			n.Replica = &wire.Replica{}
			n.openReplica(birth)
			n.replica.take(from, f)
			for _, g := range n.greetings {
				n.replica.Receive(g.from, g.status)
			}
			n.greetings = nil
			return
		}
	}
}

func (r *replica) take(from addmemory.Site, f *wire.Replicate) {
	stay := f.Copy.Stay.Counter
	news := stay.After(r.Stay.Counter)
	if news && f.Copy.Whole && r.forked(stay) {
		r.testify()
	}
	if r.Receive(from, &f.Copy); len(f.Waiting) > 0 && r.hosts() && r.Stay.Counter == stay && r.n.Tables.Mob != stay {
		r.waiting, r.waitingFor = f.Waiting, stay
	}
	r.n.s.engine.Touch(r)
}

func (n *name) receivePrepare(from addmemory.Site, f *wire.Prepare) {
	stay := f.Prepare.Position.Stay
	n.s.countBallot()
	if r := n.replica; !n.decline(from, stay) && r != nil && r.birth == stay.Birth {
		if r.Receive(from, &f.Prepare); r.Promised == (protect.Ballot{}) && !r.hosts() && r.refused != f.Prepare.Ballot {
			r.refused = f.Prepare.Ballot
			// The candidate may know that the host, though alive, has withdrawn.
			r.poll(r.Stay.Host)
		}
		n.s.engine.Touch(r)
	}
}

func (n *name) receiveStanding(from addmemory.Site, f *wire.Standing) {
	s, r := n.s, n.replica
	var until time.Time
	if f.Retiring {
		until = s.engine.Now().Add(2 * s.engine.Timing.ResendMax)
	}
	s.roster.SetRetiring(from, until)
	if r == nil {
		if n.permit != 0 && f.Status.Position.Stay.After(newestStay(&n.Record)) && len(n.greetings) < limit.Redundancy {
			n.greetings = append(n.greetings, greeting{from, &f.Status})
		}
		return
	}
	if len(f.Later) > 0 {
		n.overtake(f.Later)
		return
	}
	if f.NoCode {
		r.shun(from)
	} else if f.Status.Absent == r.Stay.Counter {
		// Perhaps it knows that the agent has ended.
		n.ask()
	}
	r.Receive(from, &f.Status)
	s.engine.Touch(r)
}

// overtake adopts pointers if they are beyond a stay that this site has, or is
// about to take.
func (n *name) overtake(pointers addmemory.Memory) {
	newest := pointers.Newest()
	if n.replica != nil && newest.After(n.replica.Stay.Counter) || n.enlistment.frame != nil && newest.After(n.enlistment.frame.Copy.Stay.Counter) {
		n.adopt(pointers)
	}
}

// chase is told of a stay. If that and the one known here may be on two sides of a
// fork, it has the lower told of the higher. Both sides report to every registrar,
// so they meet there, if nowhere else.
func (n *name) chase(stays addmemory.Memory) {
	if len(stays) == 0 || stays[0].Counter.Branch == newestStay(&n.Record).Branch || stays[0].Counter.Birth != n.Tables.Birth() {
		return
	}
	known := n.s.whereabouts(&n.Record)
	if len(known) == 0 {
		return
	}
	lower, higher := known[0], stays[0]
	if lower.Counter.After(higher.Counter) {
		lower, higher = higher, lower
	}
	forked := n.spec().Policy.Guarded && !protect.Descends(higher.Counter, lower.Counter) || protect.Overrules(higher.Counter, lower.Counter)
	if forked && lower.Site != n.s.engine.Self.Site && lower.Site != higher.Site && n.chased != lower.Counter {
		n.chased = lower.Counter
		n.publish([]addmemory.Site{lower.Site})
	}
}

// mourn passes an agent's end along some pointers. They may lead to the other side of
// a fork, or to a copy that was taken for lost.
func (n *name) mourn(trail addmemory.Memory) {
	grave, ended := n.Registration.Grave(trail.Newest().Birth)
	if ended && len(trail) > 0 && trail[0].Site != grave.Site && !slices.Contains(n.Others, trail[0].Site) && (grave.Lost || n.spec().Policy.Guarded || trail[0].Counter.Branch != 0) {
		n.publish([]addmemory.Site{trail[0].Site})
	}
}

// spec is what the latest birth was spawned as, or zero if that is not known.
func (n *name) spec() *wire.Spawn {
	if claimed := n.Registration.Born.Spec; n.spawned == nil || n.spawnedAs != claimed {
		n.spawned, n.spawnedAs = specOf(&n.Record), claimed
	}
	return n.spawned
}

func specOf(r *wire.Record) *wire.Spawn {
	if spawn, err := wire.SpawnFormat.Decode([]byte(r.Registration.Born.Spec)); err == nil {
		return spawn
	}
	return &wire.Spawn{}
}

// informs reports whether the registrars are kept told where a record's agent is.
// A guard depends on that, whatever the mode.
func (s *Site) informs(r *wire.Record) bool {
	return s.cfg.Inform != InformOff || specOf(r).Spec.Protect.Replicated()
}
