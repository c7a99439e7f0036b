package site

import (
	"slices"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/replica/protect"
)

// defaultGuards is the guards of a spec that names no number.
const defaultGuards = 2

// policy works out the group that a spec asks for, or why it cannot be had.
func (s *Site) policy(spec agentrt.Spec) (policy protect.Policy, err *fault.Error) {
	switch {
	case spec.Protect == agentrt.Quorum:
		policy.Size = spec.Replicas - 1
	case spec.Protect != agentrt.Guarded:
		return policy, nil
	case spec.Guards == 0:
		policy = protect.Policy{Guarded: true, Size: min(defaultGuards, s.self.N)}
	default:
		policy = protect.Policy{Guarded: true, Size: spec.Guards}
	}
	if policy.Size > s.self.N {
		return policy, fault.New(fault.Invalid, "%d copies beside the host need a cluster founded with --redundancy %[1]d or more, and this one has %d", policy.Size, s.self.N)
	}
	for _, peer := range spec.Witnesses {
		switch site := s.roster.byName[peer]; {
		case site == 0 || peer == "":
			return policy, fault.New(fault.UnknownPeer, "the cluster has no peer %.64q to be a witness; `fpnode peers` lists them", peer)
		case slices.Contains(policy.Pinned, site):
			return policy, fault.New(fault.Invalid, "peer %s is named twice as a witness", s.roster.name(site))
		case !s.roster.alive(site):
			return policy, fault.New(fault.Unavailable, "peer %s, which is to be a witness, is not answering", s.roster.name(site))
		default:
			policy.Pinned = append(policy.Pinned, site)
		}
	}
	if alive := len(s.roster.living()); alive <= policy.Size {
		return policy, fault.New(fault.Unavailable, "this %s agent needs %d peers, but the cluster has %d alive; start more, or ask for less protection",
			spec.Protect, policy.Size+1, alive)
	}
	return policy, nil
}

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
		switch leaving := s.roster.left(site) || s.retiring(site); {
		case r.Present(site) && !leaving:
		case r.Alive(site) && !leaving && !r.shuns(site):
			// It has lost its votes, and can take part again only in another stay.
			if !r.turn.IsZero() || s.due(r, &r.retry) {
				return new(stay.Renewed())
			}
		case stay.Guarded && !r.Present(site) && (!r.Stable() || s.gone(site) || r.shuns(site)):
			return new(stay.Replaced(site, r.spare(), s.self.N))
		case leaving || s.gone(site) && !slices.Contains(stay.Pinned, site):
			if spare := r.spare(); spare != 0 {
				return new(stay.Replaced(site, spare, s.self.N))
			}
		}
	}
	if len(stay.Witnesses) < stay.Size {
		if spare := r.spare(); spare != 0 {
			return new(stay.Replaced(0, spare, s.self.N))
		}
	}
	if recruit, gone := s.recruit(r.n.key, stay.Memory); recruit != 0 {
		return new(stay.Visited(gone, recruit, s.self.N))
	}
	return nil
}

// shun keeps a site out of the group for a while. Each try holds up the agent's steps.
func (r *replica) shun(site addmemory.Site) {
	if r.shunned == nil {
		r.shunned = map[addmemory.Site]time.Time{}
	}
	r.shunned[site] = r.n.s.now.Add(r.n.s.timing.Hold)
}

func (r *replica) shuns(site addmemory.Site) bool {
	if until, found := r.shunned[site]; found && !r.n.s.reached(r, until) {
		return true
	}
	delete(r.shunned, site)
	return false
}

// awaitsGuard reports whether the group is short, and has a site to try again.
func (r *replica) awaitsGuard() bool {
	return len(r.shunned) > 0 && len(r.Stay.Witnesses) < r.Stay.Size && slices.ContainsFunc(r.n.s.roster.living(), r.shuns)
}

// spare is a site that can join the group now, or zero.
func (r *replica) spare() addmemory.Site {
	s := r.n.s
	// A newcomer asks the registrars before it joins, and the group may need its vote.
	if !r.Stay.Guarded && !s.views.electorate(r.n.key).Majority(r.Alive) {
		return 0
	}
	// It needs the whole state in one frame, and steps would wait for it meanwhile.
	if r.Size() > limit.ImageBytes {
		return 0
	}
	return s.substitute(r.n.key, r.Stay, r.shuns)
}

// substitute picks a site to join a group, from its memory if it can, or gives zero.
func (s *Site) substitute(name string, stay protect.Stay, unfit func(addmemory.Site) bool) addmemory.Site {
	free := slices.DeleteFunc(s.roster.living(stay.Group()...), func(site addmemory.Site) bool { return s.retiring(site) || unfit(site) })
	for _, site := range slices.Concat(sitesOf(stay.Memory), directory.Rank(name, free, 1)) {
		if slices.Contains(free, site) {
			return site
		}
	}
	return 0
}

// sound reports whether a witness is worth keeping.
func (r *replica) sound(site addmemory.Site) bool { return r.Present(site) && !r.n.s.retiring(site) }

// retiring reports whether a site has lately asked to be replaced.
func (s *Site) retiring(site addmemory.Site) bool { return s.now.Before(s.roster.retiring[site]) }

// retire asks the host for a replacement, while this site is leaving.
func (r *replica) retire() {
	if s := r.n.s; s.phase == Leaving && !r.hosts() && s.due(r, &r.retry) {
		r.Send(r.Stay.Host, r.Status())
	}
}

// disturbs reports whether the cluster's state gives a group something to do.
func (s *Site) disturbs(stay *protect.Stay) bool {
	if stay.Host != s.self.Site {
		return s.phase == Leaving || !s.roster.alive(stay.Host)
	}
	return len(stay.Witnesses) < stay.Size || slices.ContainsFunc(stay.Witnesses, func(site addmemory.Site) bool { return !s.roster.alive(site) })
}
