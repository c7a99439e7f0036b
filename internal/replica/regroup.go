package replica

import (
	"slices"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/internal/replica/protect"
)

// regroup closes the stay if its group or memory needs mending, and reports whether it did.
func (r *replica) regroup() bool {
	if r.agent.Running() {
		return false
	}
	// Steps that wait for a guard cannot wait for other agents as well.
	urgent := r.member.Stay.Guarded && !r.member.Stable()
	if !urgent && !r.turn.IsZero() && !r.awaitTurn() {
		return false
	}
	next := r.regrouped()
	if next == nil {
		r.turn = time.Time{}
		return false
	}
	if !urgent && !r.awaitTurn() {
		return false
	}
	r.turn, r.all.throttle.mendedAt = time.Time{}, r.engine.Now()
	r.close(next)
	return true
}

// whole reports whether the group and the memory need no mending, now or as time passes.
func (r *replica) whole() bool {
	stay := &r.member.Stay
	unsound := slices.ContainsFunc(stay.Witnesses, func(site addmemory.Site) bool { return !r.worthKeeping(site) })
	forgetful := slices.ContainsFunc(stay.Memory, func(e addmemory.Entry) bool { return r.roster.Down(e.Site) })
	return len(stay.Witnesses) >= stay.Size && !unsound && !forgetful && r.turn.IsZero() && r.regrouped() == nil
}

func (r *replica) awaitTurn() bool {
	r.turn = r.all.throttle.mendingTurn(r.turn)
	return r.engine.Reached(r, r.turn)
}

// regrouped is the stay that mends the group or the memory, or nil if none is due.
// It changes one member at a time.
func (r *replica) regrouped() *protect.Stay {
	stay, n := &r.member.Stay, r.engine.Self.N
	for _, site := range stay.Witnesses {
		if next := r.without(site); next != nil {
			return next
		}
	}
	if len(stay.Witnesses) < stay.Size {
		if spare := r.spare(); spare != 0 {
			return new(stay.Replaced(0, spare, n))
		}
	}
	if recruit, gone := r.entry.Recruit(stay.Memory); recruit != 0 {
		return new(stay.Visited(gone, recruit, n))
	}
	return nil
}

// without is the stay that does without a witness as it now is, or nil if it is to be kept.
func (r *replica) without(site addmemory.Site) *protect.Stay {
	m, n := r.member, r.engine.Self.N
	present, leaving := m.Present(site), r.roster.Left(site) || r.roster.Retiring(site)
	absentGuard := m.Stay.Guarded && !present
	switch {
	case present && !leaving:
	case r.Alive(site) && !leaving && !r.isUnfit(site):
		// It has lost its votes, and can take part again only in another stay.
		if !r.turn.IsZero() || r.engine.Due(r, &r.retry) {
			return new(m.Stay.Renewed())
		}
	case absentGuard && (!m.Stable() || r.roster.Gone(site) || r.benched(site) || r.isUnfit(site)):
		// Steps wait for every guard, so it goes even if there is no spare.
		return new(m.Stay.Replaced(site, r.spare(), n))
	case leaving || (r.roster.Gone(site) || r.benched(site)) && !slices.Contains(m.Stay.Pinned, site):
		if spare := r.spare(); spare != 0 {
			return new(m.Stay.Replaced(site, spare, n))
		}
	}
	return nil
}

// markUnfit keeps a site out of the group for a while. Each try holds up the agent's steps.
func (r *replica) markUnfit(site addmemory.Site) {
	if r.unfit == nil {
		r.unfit = map[addmemory.Site]time.Time{}
	}
	r.unfit[site] = r.engine.After(r.engine.Timing.Keep)
}

func (r *replica) isUnfit(site addmemory.Site) bool {
	if until, found := r.unfit[site]; found && !r.engine.Reached(r, until) {
		return true
	}
	delete(r.unfit, site)
	return false
}

// awaitsGuard reports whether the group is short, and has a site to try again.
func (r *replica) awaitsGuard() bool {
	stay := &r.member.Stay
	return len(r.unfit) > 0 && len(stay.Witnesses) < stay.Size && slices.ContainsFunc(r.roster.Living(), r.isUnfit)
}

// spare is a site that can join the group now, or zero.
func (r *replica) spare() addmemory.Site {
	// A newcomer asks the registrars before it joins, and the group may need its vote.
	if !r.member.Stay.Guarded && !r.entry.RegistrarsAlive() {
		return 0
	}
	return r.substitute()
}

func (r *replica) substitute() addmemory.Site {
	return r.roster.Substitute(r.unit.Name, r.member.Stay, r.isUnfit)
}

// worthKeeping reports whether a witness should stay in the group through a move.
func (r *replica) worthKeeping(site addmemory.Site) bool {
	return r.member.Present(site) && !r.roster.Retiring(site)
}

// askToBeReplaced is a witness's work while its site is leaving.
func (r *replica) askToBeReplaced() {
	if r.all.leaving() && !r.hosts() && r.engine.Due(r, &r.retry) {
		r.Send(r.member.Stay.Host, r.member.Status())
	}
}
