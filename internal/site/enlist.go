package site

import (
	"time"

	"github.com/fpnode/fpnode/addmemory"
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
	case r == nil && c.Stay.Host == s.engine.Self.Site && n.entry.Permits(c.Stay.Permit):
		// The permit is older than the stay, and would have expired with the record.
		n.enlist(from, f)
	case n.enlistment.frame == nil:
		n.enlistment = enlistment{from, f, n.entry.Ask()}
	case c.Position().Compare(n.enlistment.frame.Copy.Position()) > 0:
		n.enlistment.from, n.enlistment.frame = from, f
	}
}

// decline answers for a stay that is over, or that this site must keep out of,
// and reports whether it did.
func (n *name) decline(from addmemory.Site, stay addmemory.Counter) bool {
	switch {
	case !n.entry.Over(stay.Birth) && n.entry.NewestStay().After(stay):
		n.stand(from, protect.Status{}, n.entry.Knowledge())
	case n.entry.Over(stay.Birth) || !stay.After(n.entry.Refused()):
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
	e, l := n.enlistment, n.entry.Finding()
	if e.frame == nil || !n.entry.Answered(e.lookup) || n.entry.Asking() {
		return
	}
	stay := &e.frame.Copy.Stay
	switch n.enlistment = (enlistment{}); {
	case n.decline(e.from, stay.Counter):
	case n.replica != nil && n.replica.birth == stay.Counter.Birth:
		n.replica.take(e.from, e.frame)
	case n.replica != nil:
		// That of an earlier birth is about to go, and the copy will come again.
	case l.Majority && n.entry.Living() < stay.Counter.Birth:
		n.stand(e.from, protect.Status{Absent: stay.Counter}, nil)
	case l.Majority || stay.Guarded && (l.Shortfall != nil || l.Orphaned):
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
			n.entry.LearnBirth(*claim)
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
	if r.Receive(from, &f.Copy); len(f.Waiting) > 0 && r.hosts() && r.Stay.Counter == stay && r.n.entry.Stay() != stay {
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
		if n.entry.Expects() && f.Status.Position.Stay.After(n.entry.NewestStay()) && len(n.greetings) < limit.Redundancy {
			n.greetings = append(n.greetings, greeting{from, &f.Status})
		}
		return
	}
	if len(f.Later) > 0 {
		n.entry.AdoptLater(f.Later)
		return
	}
	if f.NoCode {
		r.shun(from)
	} else if f.Status.Absent == r.Stay.Counter {
		// Perhaps it knows that the agent has ended.
		n.entry.Ask()
	}
	r.Receive(from, &f.Status)
	s.engine.Touch(r)
}
