package site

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

// contest is when a replica tries a takeover. Safety depends on none of it.
type contest struct {
	// since is when the stay was found leaderless, or its latest rival heard of.
	since time.Time
	stay  addmemory.Counter
	rival protect.Ballot
	// lookup is the round in which the registrars are asked first.
	lookup uint64
	// order is an operator's, to go on without a majority.
	order *Request
	// forced is set once it has been carried out.
	forced bool
}

func (c *contest) active() bool { return !c.since.IsZero() || c.order != nil }

// end answers the operator, if one waits. info is nil if the agent does not run.
func (c *contest) end(s *Site, info *wire.Info) {
	if c.order == nil {
		return
	}
	result := engine.Result{Call: c.order.Call, Agent: info}
	if info == nil {
		result.Fault = fault.New(fault.OutcomeUnknown, "agent %q was not seen to restart; `fpnode locate` will show whether it did", c.order.Name)
	} else if !c.forced {
		result.Fault = fault.New(fault.Conflict, "enough replicas of agent %q are alive for it to go on by itself", c.order.Name)
	}
	s.engine.Answer(nil, result)
	c.order = nil
}

func (r *replica) contend(acting bool) {
	s, c := r.n.s, &r.contest
	switch {
	case c.order == nil:
	case acting && r.Established && !r.Leaderless() && r.Viable() && r.Next == nil && !r.Waiting():
		c.end(s, r.info())
	case s.engine.Reached(r, c.order.Deadline):
		c.end(s, nil)
	}
	able := r.Viable() && r.Stay.Includes(s.engine.Self.Site)
	forced := c.order != nil && !able
	if !acting || s.roster.Phase() == members.Stopping || !forced && (!able || !r.Leaderless()) {
		r.Concede()
		c.since, c.lookup = time.Time{}, 0
		return
	}
	if rival := r.Rival(); c.since.IsZero() || c.stay != r.Stay.Counter || c.rival != rival {
		c.since, c.stay, c.rival, c.lookup = s.engine.Now(), r.Stay.Counter, rival, 0
	}
	if forced && !r.Forcing() || !r.Campaigning() && s.engine.Reached(r, r.turnToTry()) && (!r.Stay.Guarded || r.consult()) {
		r.Campaign(forced)
		c.forced = c.forced || forced
		s.countBallot()
	}
}

// turnToTry is when to begin a ballot. In a storm the member before this one is
// more likely busy than stuck.
func (r *replica) turnToTry() time.Time {
	s, since, wait := r.n.s, r.contest.since, r.patience()
	if wait > 0 && s.pace.stormUntil.After(since) {
		since = engine.Earliest(s.pace.stormUntil, since.Add(s.engine.Timing.Hold))
	}
	return since.Add(wait)
}

// patience is how long to leave a takeover to the members before this one, or to
// one that is at it already.
func (r *replica) patience() time.Duration {
	t, rival := r.n.s.engine.Timing, r.contest.rival.Site
	wait := time.Duration(r.Turn()) * t.Grace
	switch {
	case rival == 0 || rival == r.n.s.engine.Self.Site || !r.Present(rival):
		return wait
	case r.hosts():
		return t.Grace
	default:
		return wait + 2*t.ResendMax
	}
}

// consult reports whether all the registrars that can be reached have been asked.
// They may know that the window has slid past this site, or that the agent has ended.
func (r *replica) consult() bool {
	c, l := &r.contest, r.n.entry.Finding()
	if c.lookup != 0 && (!r.n.entry.Answered(c.lookup) || l.Majority || l.Shortfall != nil || r.Stay.Guarded && l.Orphaned) {
		return r.n.entry.Answered(c.lookup)
	}
	c.lookup = r.n.entry.AskAll()
	return false
}

func (Recover) start(s *Site, order *Request) error {
	n, err := s.named(order)
	if err != nil {
		return err
	}
	key := n.key
	switch r := n.replica; {
	case r == nil || r.outranked() && !r.barred() || n.entry.Over(r.birth):
		return fault.New(fault.NotFound, "peer %s has no replica of agent %q that is current", s.roster.Name(s.engine.Self.Site), key)
	case r.contest.order != nil:
		return fault.New(fault.Conflict, "agent %q is being recovered already", key)
	default:
		// A replica that has lost votes makes no majority that could be trusted.
		if r.contest.order, r.contest.forced = new(*order), r.barred(); r.barred() {
			r.Seize(slices.MaxFunc([]addmemory.Counter{n.entry.NewestStay(), n.entry.Refused()}, addmemory.Counter.Compare))
		} else {
			r.poll(r.Stay.Group()...)
		}
		s.engine.Touch(r)
		return nil
	}
}

func (r *replica) info() *wire.Info {
	spec, stay := r.n.entry.Spawn().Spec, r.Stay
	return &wire.Info{
		Name: r.n.key, Kind: r.n.Replica.Kind, Protect: spec.Protect, Host: stay.Host, Counter: stay.Counter, Memory: stay.Memory,
		Witnesses: stay.Witnesses, Short: max(stay.Size-len(r.Sound()), 0),
	}
}
