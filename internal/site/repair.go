package site

import (
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/internal/engine"
)

// arrived does what follows any new stay of an agent that has been elsewhere.
func (a *agent) arrived() {
	if s := a.n.s; s.informs(&a.n.Record) {
		a.Unreported = engine.Earliest(a.Unreported, s.engine.Wall())
	}
	a.n.arrived()
}

// refresh tells the registrars where the agent is, so that the sites on its trail
// stop mattering. It does so off the move's path, and once for many moves.
func (a *agent) refresh() {
	if s := a.n.s; !a.Unreported.IsZero() && s.engine.ReachedWall(a, a.Unreported.Add(s.engine.Timing.Refresh)) {
		a.Unreported = time.Time{}
		a.NoteHeader()
		a.n.publish(nil)
	}
}

// repair keeps the agent's memory full of sites that are up.
func (a *agent) repair() {
	s, n := a.n.s, a.n
	if recruit, gone := s.recruit(n.key, n.Tables.Pres); recruit != 0 {
		n.Tables.Recruit(s.engine.Self, recruit, gone)
		s.engine.Counters.Repairs++
		a.arrived()
	}
}

// recruit picks a site to add to a memory, if it needs one and there is one. gone
// is the site that it replaces, if any.
func (s *Site) recruit(name string, memory addmemory.Memory) (recruit, gone addmemory.Site) {
	if s.cfg.Inform == InformOff {
		return 0, 0
	}
	return s.roster.Recruit(name, memory)
}
