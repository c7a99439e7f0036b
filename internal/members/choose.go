package members

import (
	"cmp"
	"slices"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/replica/protect"
)

// Choose picks a member for an agent at a place, preferring one that is alive and has room.
// It gives zero if all there have declined.
func (r *Roster) Choose(agent, place string, declined []addmemory.Site) (addmemory.Site, error) {
	sites := r.at(place)
	if len(sites) == 0 {
		return 0, fault.New(fault.UnknownPeer, "the cluster has no peer with the name or label %.64q; `fpnode peers` lists them", place)
	}
	sites = slices.DeleteFunc(sites, func(site addmemory.Site) bool { return slices.Contains(declined, site) })
	if slices.ContainsFunc(sites, r.Alive) {
		sites = slices.DeleteFunc(sites, r.Down)
	}
	if roomy := slices.DeleteFunc(slices.Clone(sites), r.Full); len(roomy) > 0 {
		sites = roomy
	}
	return best(agent, sites), nil
}

func (r *Roster) at(place string) []addmemory.Site {
	if site := r.named(place); site != 0 {
		return []addmemory.Site{site}
	}
	return slices.DeleteFunc(r.Members(), func(site addmemory.Site) bool { return !r.members[site].At(place) })
}

// named is the current member with a name or an ID, or zero.
func (r *Roster) named(peer string) addmemory.Site {
	if peer == "" {
		return 0
	}
	return r.byName[peer]
}

// best is the site that ranks first for an agent, or zero if there is none.
func best(agent string, sites []addmemory.Site) addmemory.Site {
	if len(sites) == 0 {
		return 0
	}
	return directory.Rank(agent, sites, 1)[0]
}

// Backups picks the sites that a new agent remembers. The first of them become its
// witnesses. With transient, this site is the last choice.
func (r *Roster) Backups(agent string, origin addmemory.Site, witnesses int, transient bool) []addmemory.Site {
	ranked := directory.Rank(agent, r.Living(origin), r.self.N+1+len(r.disks))
	if i := slices.Index(ranked, r.self.Site); transient && i >= 0 {
		ranked = append(slices.Delete(ranked, i, i+1), r.self.Site)
	}
	ranked = r.roomyFirst(ranked)
	if vacant := witnesses - len(ranked); vacant > 0 {
		// A majority is one of the whole group, so members that are down fill the other seats.
		ranked = append(ranked, directory.Rank(agent, slices.DeleteFunc(r.Members(origin), r.Alive), vacant)...)
	}
	return ranked[:min(len(ranked), r.self.N)]
}

// Recruit picks a site to add to the memory of an agent that is here, if it needs one
// and there is one. gone is the site that it replaces, if any.
func (r *Roster) Recruit(agent string, memory addmemory.Memory) (recruit, gone addmemory.Site) {
	if i := slices.IndexFunc(memory, func(e addmemory.Entry) bool { return r.Gone(e.Site) }); i >= 0 {
		gone = memory[i].Site
	} else if len(memory) >= min(r.self.N, len(r.view.Members)-1) || r.now().Sub(r.changed) < r.patience {
		return 0, 0
	}
	recruit = best(agent, r.Living(append(memory.Sites(), r.self.Site)...))
	if recruit == 0 {
		return 0, 0
	}
	return recruit, gone
}

// Substitute picks a site to join a group, from its memory if it can, or gives zero.
func (r *Roster) Substitute(agent string, stay protect.Stay, unfit func(addmemory.Site) bool) addmemory.Site {
	free := slices.DeleteFunc(r.Living(stay.Group()...), func(site addmemory.Site) bool { return r.Retiring(site) || r.Full(site) || unfit(site) })
	for _, e := range stay.Memory {
		if slices.Contains(free, e.Site) {
			return e.Site
		}
	}
	return best(agent, free)
}

// Witnesses picks those of a stay whose policy is new. It keeps the present ones that are sound,
// so that few need a whole copy. For a quorum, members that are full or down take the seats left over.
func (r *Roster) Witnesses(agent string, stay protect.Stay, sound func(addmemory.Site) bool) []addmemory.Site {
	others := directory.Rank(agent, r.Members(), len(r.view.Members))
	candidates := slices.Concat(stay.Witnesses, stay.Memory.Sites(), others)
	pinned := slices.DeleteFunc(slices.Clone(stay.Pinned), func(site addmemory.Site) bool { return site == stay.Host })
	var chosen []addmemory.Site
	fill := func(fit func(addmemory.Site) bool) {
		for _, site := range candidates {
			free := site != stay.Host && !slices.Contains(pinned, site) && !slices.Contains(chosen, site)
			if free && fit(site) && len(chosen)+len(pinned) < stay.Size {
				chosen = append(chosen, site)
			}
		}
	}
	fill(func(site addmemory.Site) bool { return sound(site) && !r.Full(site) })
	if !stay.Guarded {
		fill(func(site addmemory.Site) bool { return r.Alive(site) && !r.Full(site) })
		fill(r.Alive)
		fill(r.Has)
	}
	return append(chosen, pinned...)
}

// defaultGuards is the guards of a spec that names no number.
const defaultGuards = 2

// Shape is the policy that a spec asks for, whoever is alive.
func (r *Roster) Shape(spec agentrt.Spec) (policy protect.Policy, err error) {
	switch spec.Protect {
	case agentrt.Quorum:
		policy.Size = spec.Replicas - 1
	case agentrt.Guarded:
		policy = protect.Policy{Guarded: true, Size: cmp.Or(spec.Guards, min(defaultGuards, r.self.N))}
	default:
		return protect.Policy{Volatile: spec.Protect == agentrt.Memory}, nil
	}
	if policy.Size > r.self.N {
		return policy, fault.New(fault.Invalid, "%d copies beside the host need a cluster founded with --redundancy %[1]d or more, and this one has %d", policy.Size, r.self.N)
	}
	for _, peer := range spec.Witnesses {
		switch site := r.named(peer); {
		case site == 0:
			return policy, fault.New(fault.UnknownPeer, "the cluster has no peer %.64q to be a witness; `fpnode peers` lists them", peer)
		case slices.Contains(policy.Pinned, site):
			return policy, fault.New(fault.Invalid, "peer %s is named twice as a witness", r.Name(site))
		default:
			policy.Pinned = append(policy.Pinned, site)
		}
	}
	return policy, nil
}

// Policy is Shape, or why that cannot be had now. The cluster must have the peers for the whole
// group, and a majority of it must be alive.
func (r *Roster) Policy(spec agentrt.Spec) (protect.Policy, error) {
	policy, err := r.Shape(spec)
	if err != nil || !policy.Replicated() {
		return policy, err
	}
	// Pinned witnesses are a minority, so it does not matter which peers are alive.
	switch group, alive := policy.Size+1, len(r.Living()); {
	case len(r.view.Members) < group:
		return policy, fault.New(fault.Unavailable, "this %s agent needs %d peers, but the cluster has %d; start more, or ask for less protection",
			spec.Protect, group, len(r.view.Members))
	case alive <= group/2:
		return policy, fault.New(fault.Unavailable, "this %s agent needs %d of its %d peers to be alive, but the cluster has %d alive; restart the others, or ask for less protection",
			spec.Protect, group/2+1, group, alive)
	}
	if full := r.Cramped(r.view.Members, (policy.Size+1)/2+1); full != 0 {
		return policy, r.NoRoom(full)
	}
	return policy, nil
}
