package spec

import (
	"fmt"
	"slices"

	"github.com/fpnode/fpnode/addmemory"
)

// reachable: at rest, with fewer than N failures, each live site has a live path
// to the host.
func reachable(s *Snapshot) *Violation {
	host := s.restingHost()
	if host == nil || !s.Overstrained && len(s.failed()) >= s.redundancy() {
		return nil
	}
	leads := s.leadingTo(host)
	var stranded []addmemory.Site
	for i := range s.Sites {
		site := &s.Sites[i]
		if !site.Failed && site != host && len(s.parents(site, leads)) == 0 {
			stranded = append(stranded, site.ID)
		}
	}
	if len(stranded) > 0 {
		return violation("no path of live sites leads to the host", stranded...)
	}
	return nil
}

// nParents: at rest, each other live site's parents, together with the failed
// sites, number at least N. A failed site may have taken an ack with it.
func nParents(s *Snapshot) *Violation {
	host := s.restingHost()
	if host == nil {
		return nil
	}
	failed, leads := len(s.failed()), s.leadingTo(host)
	// Any site can name a registrar, which is no help unless it knows the way.
	counts := func(parent addmemory.Site) bool {
		return leads(parent) || s.live(parent) && !slices.Contains(s.Registrars, parent)
	}
	for i := range s.Sites {
		site := &s.Sites[i]
		if site.Failed || site == host || host.Pres.Has(site.ID) {
			continue
		}
		if count, want := failed+len(s.parents(site, counts)), s.parentsDue(site, host); count < want {
			return violation(fmt.Sprintf("its parents and the failed sites number %d, not %d", count, want), site.ID)
		}
	}
	return nil
}

// parents is where a site can start a message, among the sites that count. A
// registrar has only its own pointers: others rely on it, so it must not pass on
// the strength of theirs.
func (s *Snapshot) parents(site *Site, counts func(addmemory.Site) bool) (parents []addmemory.Site) {
	if !slices.Contains(s.Registrars, site.ID) {
		parents = slices.Clone(s.Registrars)
	}
	for _, e := range s.pointers(site) {
		if !slices.Contains(parents, e.Site) {
			parents = append(parents, e.Site)
		}
	}
	return slices.DeleteFunc(parents, func(parent addmemory.Site) bool { return !counts(parent) })
}

// pointers is where a site forwards a message. Without registrars, one that has no
// entry starts at the backup routers, and at the origin if there are too few of those.
func (s *Snapshot) pointers(site *Site) addmemory.Memory {
	switch {
	case s.Registrars != nil:
		return site.Loc.Above(addmemory.Counter{Birth: s.birth()})
	case site.Birth() >= s.birth():
		return site.Loc
	case len(s.Initial) > s.N:
		return s.Initial[1:]
	default:
		return s.Initial
	}
}

// leadingTo tells the live sites from which pointers alone lead to the host.
func (s *Snapshot) leadingTo(host *Site) func(addmemory.Site) bool {
	leads := map[addmemory.Site]bool{host.ID: true}
	leadsOn := func(e addmemory.Entry) bool { return leads[e.Site] }
	for known := 0; known < len(leads); {
		known = len(leads)
		for i := range s.Sites {
			if site := &s.Sites[i]; !site.Failed && slices.ContainsFunc(s.pointers(site), leadsOn) {
				leads[site.ID] = true
			}
		}
	}
	return func(site addmemory.Site) bool { return leads[site] }
}

// parentsDue is how many parents a site must have. The host can tell a registrar
// only of its own stay, and of those in its memory that follow the registrar's.
func (s *Snapshot) parentsDue(site, host *Site) int {
	if slices.Contains(s.Registrars, site.ID) {
		return min(s.redundancy(), 1+len(host.Pres.Above(site.Mob)))
	}
	return s.redundancy()
}

// redundancy is N, or what the cluster allows. Without repair, that is what it
// allowed when the agent was born.
func (s *Snapshot) redundancy() int {
	if s.Registrars != nil {
		return min(s.N, len(s.Sites)-1)
	}
	return min(s.N, len(s.Initial))
}

// failed lists the sites that have stopped, and those that the tables name but that
// have left the cluster.
func (s *Snapshot) failed() map[addmemory.Site]bool {
	failed := map[addmemory.Site]bool{}
	// Without registrars, nothing makes up for an ack that left with its sender.
	if s.Registrars == nil {
		for _, site := range s.Departed {
			failed[site] = true
		}
	}
	for i := range s.Sites {
		site := &s.Sites[i]
		if site.Failed {
			failed[site.ID] = true
		}
		for _, memory := range []addmemory.Memory{s.pointers(site), site.Pres} {
			for _, e := range memory {
				if s.site(e.Site) == nil {
					failed[e.Site] = true
				}
			}
		}
	}
	return failed
}
