package replica

import (
	"slices"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/internal/replica/protect"
	"github.com/fpnode/fpnode/internal/wire"
)

// election is when a replica tries a takeover. Safety depends on none of it.
type election struct {
	// since is when the stay was found leaderless, or its latest rival heard of.
	since time.Time
	stay  addmemory.Counter
	rival protect.Ballot
	// lookup is the round in which the registrars are asked first.
	lookup uint64
	order  *forcedRestart
}

// forcedRestart is an operator's order to go on without a majority.
type forcedRestart struct {
	call     uint64
	deadline time.Time
	// forced is set once it has been carried out.
	forced bool
}

func (c *election) active() bool { return !c.since.IsZero() || c.order != nil }

// contend begins a ballot when the stay has no leader, and this member's turn has come.
func (r *replica) contend(acting bool) {
	m, c := r.member, &r.election
	r.advanceOrder(acting)
	able := m.Viable() && r.included()
	forced := c.order != nil && !able
	wanted := forced || able && m.Leaderless()
	if !acting || !wanted || r.roster.Phase() == members.Stopping {
		m.Concede()
		c.since, c.lookup = time.Time{}, 0
		return
	}
	if rival := m.Rival(); c.since.IsZero() || c.stay != r.counter() || c.rival != rival {
		c.since, c.stay, c.rival, c.lookup = r.engine.Now(), r.counter(), rival, 0
	}
	if forced && !m.Forcing() || r.mayCampaign() {
		m.Campaign(forced)
		if forced {
			c.order.forced = true
		}
		r.all.throttle.countBallot()
	}
}

func (r *replica) mayCampaign() bool {
	if r.member.Campaigning() || !r.engine.Reached(r, r.turnToTry()) {
		return false
	}
	return !r.member.Stay.Guarded || r.consult()
}

// turnToTry is when to begin a ballot. In a storm the member before this one is
// more likely busy than stuck.
func (r *replica) turnToTry() time.Time {
	since, wait, storm := r.election.since, r.patience(), r.all.throttle.stormUntil
	if wait > 0 && storm.After(since) {
		since = engine.Earliest(storm, since.Add(r.engine.Timing.Keep))
	}
	return since.Add(wait)
}

// patience is how long to leave a takeover to the members before this one, or to
// one that is at it already.
func (r *replica) patience() time.Duration {
	timing, rival := &r.engine.Timing, r.election.rival.Site
	wait := time.Duration(r.member.Turn()) * timing.Grace
	switch {
	case rival == 0 || rival == r.engine.Self.Site || !r.member.Present(rival):
		return wait
	case r.hosts():
		return timing.Grace
	default:
		return wait + 2*timing.ResendMax
	}
}

// consult reports whether all the registrars that can be reached have been asked.
// They may know that the group has gone on without this site, or that the agent has ended.
func (r *replica) consult() bool {
	round, finding := r.election.lookup, r.entry.Finding()
	switch {
	case round == 0:
	case !r.entry.Answered(round):
		return false
	case finding.Majority || finding.Shortfall != nil || r.member.Stay.Guarded && finding.Orphaned:
		return true
	}
	r.election.lookup = r.entry.AskAll()
	return false
}

// Recover restarts the agent from this site's replica, without a majority. Unless it
// fails at once, the engine gets the call's result.
func (s *Seat) Recover(call uint64, deadline time.Time) error {
	r := s.replica
	switch {
	case r == nil || r.outranked() && !r.withdrawn() || s.entry.Over(r.birth):
		return fault.New(fault.NotFound, "peer %s has no replica of agent %q that is current", s.roster.Self().Name, s.unit.Name)
	case r.election.order != nil:
		return fault.New(fault.Conflict, "agent %q is being recovered already", s.unit.Name)
	}
	r.election.order = &forcedRestart{call: call, deadline: deadline, forced: r.withdrawn()}
	if r.withdrawn() {
		// A replica that has lost votes makes no majority that could be trusted.
		r.member.Seize(slices.MaxFunc([]addmemory.Counter{s.entry.NewestStay(), s.entry.Refused()}, addmemory.Counter.Compare))
	} else {
		r.poll(r.member.Stay.Group()...)
	}
	s.Wake()
	return nil
}

func (r *replica) advanceOrder(acting bool) {
	switch order := r.election.order; {
	case order == nil:
	case acting && r.runs():
		r.endOrder(r.info())
	case r.engine.Reached(r, order.deadline):
		r.endOrder(nil)
	}
}

// runs reports whether the group has a host that can commit, and nothing to decide.
func (r *replica) runs() bool {
	m := r.member
	led := m.Established && !m.Leaderless() && m.Viable()
	return led && m.Next == nil && !m.Waiting()
}

// endOrder answers the operator, if one waits. info is nil if the agent does not run.
func (r *replica) endOrder(info *wire.Info) {
	order := r.election.order
	if order == nil {
		return
	}
	result := engine.Result{Call: order.call, Agent: info}
	if info == nil {
		result.Fault = fault.New(fault.OutcomeUnknown, "agent %q was not seen to restart; `fpnode locate` will show whether it did", r.unit.Name)
	} else if !order.forced {
		result.Fault = fault.New(fault.Conflict, "enough replicas of agent %q are alive for it to go on by itself", r.unit.Name)
	}
	r.engine.Answer(nil, result)
	r.election.order = nil
}

// ReceivePrepare takes another member's ballot.
func (s *Seat) ReceivePrepare(from addmemory.Site, f *wire.Prepare) {
	stay, r := f.Prepare.Position.Stay, s.replica
	s.all.throttle.countBallot()
	if s.decline(from, stay) || r == nil || r.birth != stay.Birth {
		return
	}
	r.member.Receive(from, &f.Prepare)
	if unpromised := r.member.Promised == (protect.Ballot{}); unpromised && !r.hosts() && r.refused != f.Prepare.Ballot {
		r.refused = f.Prepare.Ballot
		// The candidate may know that the host, though alive, has withdrawn.
		r.poll(r.member.Stay.Host)
	}
	s.Wake()
}
