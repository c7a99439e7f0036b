package site

import (
	"slices"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/internal/replica/protect"
)

// regroup closes the stay if its group or memory needs mending, and reports whether it did.
func (r *replica) regroup() bool {
	if r.agent.run != nil || r.agent.rerun {
		return false
	}
	next := r.regrouped()
	// Steps that wait for a guard cannot wait for other agents as well.
	if next != nil && (!r.Stay.Guarded || r.Stable()) && !r.awaitTurn() {
		return false
	}
	if r.turn = (time.Time{}); next != nil {
		r.close(next)
	}
	return next != nil
}

// regrouped is the stay that mends the group or the memory, or nil if none is due.
// It changes one member at a time.
func (r *replica) regrouped() *protect.Stay {
	s, stay := r.n.s, r.Stay
	for _, site := range stay.Witnesses {
		switch leaving := s.roster.Left(site) || s.roster.Retiring(site); {
		case r.Present(site) && !leaving:
		case r.Alive(site) && !leaving && !r.shuns(site):
			// It has lost its votes, and can take part again only in another stay.
			if !r.turn.IsZero() || s.engine.Due(r, &r.retry) {
				return new(stay.Renewed())
			}
		case stay.Guarded && !r.Present(site) && (!r.Stable() || s.roster.Gone(site) || r.shuns(site)):
			return new(stay.Replaced(site, r.spare(), s.engine.Self.N))
		case leaving || s.roster.Gone(site) && !slices.Contains(stay.Pinned, site):
			if spare := r.spare(); spare != 0 {
				return new(stay.Replaced(site, spare, s.engine.Self.N))
			}
		}
	}
	if len(stay.Witnesses) < stay.Size {
		if spare := r.spare(); spare != 0 {
			return new(stay.Replaced(0, spare, s.engine.Self.N))
		}
	}
	if recruit, gone := r.n.entry.Recruit(stay.Memory); recruit != 0 {
		return new(stay.Visited(gone, recruit, s.engine.Self.N))
	}
	return nil
}

// shun keeps a site out of the group for a while. Each try holds up the agent's steps.
func (r *replica) shun(site addmemory.Site) {
	if r.shunned == nil {
		r.shunned = map[addmemory.Site]time.Time{}
	}
	r.shunned[site] = r.n.s.engine.Now().Add(r.n.s.engine.Timing.Hold)
}

func (r *replica) shuns(site addmemory.Site) bool {
	if until, found := r.shunned[site]; found && !r.n.s.engine.Reached(r, until) {
		return true
	}
	delete(r.shunned, site)
	return false
}

// awaitsGuard reports whether the group is short, and has a site to try again.
func (r *replica) awaitsGuard() bool {
	return len(r.shunned) > 0 && len(r.Stay.Witnesses) < r.Stay.Size && slices.ContainsFunc(r.n.s.roster.Living(), r.shuns)
}

// spare is a site that can join the group now, or zero.
func (r *replica) spare() addmemory.Site {
	s := r.n.s
	// A newcomer asks the registrars before it joins, and the group may need its vote.
	if !r.Stay.Guarded && !r.n.entry.RegistrarsAlive() {
		return 0
	}
	// It needs the whole state in one frame, and steps would wait for it meanwhile.
	if r.Size() > limit.ImageBytes {
		return 0
	}
	return s.roster.Substitute(r.n.key, r.Stay, r.shuns)
}

// sound reports whether a witness is worth keeping.
func (r *replica) sound(site addmemory.Site) bool {
	return r.Present(site) && !r.n.s.roster.Retiring(site)
}

// retire asks the host for a replacement, while this site is leaving.
func (r *replica) retire() {
	if s := r.n.s; s.roster.Phase() == members.Leaving && !r.hosts() && s.engine.Due(r, &r.retry) {
		r.Send(r.Stay.Host, r.Status())
	}
}

// disturbs reports whether the cluster's state gives a group something to do.
func (s *Site) disturbs(stay *protect.Stay) bool {
	if stay.Host != s.engine.Self.Site {
		return s.roster.Phase() == members.Leaving || !s.roster.Alive(stay.Host)
	}
	return len(stay.Witnesses) < stay.Size || slices.ContainsFunc(stay.Witnesses, func(site addmemory.Site) bool { return !s.roster.Alive(site) })
}
