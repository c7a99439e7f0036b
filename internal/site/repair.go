package site

import (
	"slices"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
)

// arrived does what follows any new stay of an agent that has been elsewhere.
func (a *agent) arrived() {
	if s := a.n.s; s.informs(&a.n.Record) {
		a.Unreported = earliest(a.Unreported, s.wall)
	}
	a.n.arrived()
}

// refresh tells the registrars where the agent is, so that the sites on its trail
// stop mattering. It does so off the move's path, and once for many moves.
func (a *agent) refresh() {
	if s := a.n.s; !a.Unreported.IsZero() && s.reachedWall(a, a.Unreported.Add(s.timing.Refresh)) {
		a.Unreported = time.Time{}
		a.soil()
		a.n.publish(nil)
	}
}

// repair keeps the agent's memory full of sites that are up.
func (a *agent) repair() {
	s, n := a.n.s, a.n
	if recruit, gone := s.recruit(n.key, n.Tables.Pres); recruit != 0 {
		n.Tables.Recruit(s.self, recruit, gone)
		s.stats.Repairs++
		a.arrived()
	}
}

// recruit picks a site to add to a memory, if it needs one and there is one. gone
// is the site that it replaces, if any.
func (s *Site) recruit(name string, memory addmemory.Memory) (recruit, gone addmemory.Site) {
	if s.cfg.Inform == InformOff {
		return 0, 0
	}
	if i := slices.IndexFunc(memory, func(e addmemory.Entry) bool { return s.gone(e.Site) }); i >= 0 {
		gone = memory[i].Site
	} else if len(memory) >= min(s.self.N, len(s.roster.view.Members)-1) || s.now.Sub(s.roster.changed) < s.timing.Repair {
		return 0, 0
	}
	if best := directory.Rank(name, s.roster.living(append(sitesOf(memory), s.self.Site)...), 1); len(best) > 0 {
		return best[0], gone
	}
	return 0, 0
}

// gone reports whether a site has left, or been suspect for too long.
func (s *Site) gone(site addmemory.Site) bool {
	since, suspect := s.roster.suspect[site]
	return suspect && s.now.Sub(since) >= s.timing.Repair || !s.roster.has(site) && s.roster.left(site)
}
