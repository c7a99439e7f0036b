package site

import (
	"time"

	"github.com/fpnode/fpnode/internal/engine"
)

// arrived does what follows any new stay of an agent that has been elsewhere.
func (a *agent) arrived() {
	if s := a.n.s; a.n.entry.Informs() {
		a.Unreported = engine.Earliest(a.Unreported, s.engine.Wall())
	}
	a.n.entry.Arrived()
}

// refresh tells the registrars where the agent is, so that the sites on its trail
// stop mattering. It does so off the move's path, and once for many moves.
func (a *agent) refresh() {
	if s := a.n.s; !a.Unreported.IsZero() && s.engine.ReachedWall(a, a.Unreported.Add(s.engine.Timing.Refresh)) {
		a.Unreported = time.Time{}
		a.NoteHeader()
		a.n.entry.Publish()
	}
}

// repair keeps the agent's memory full of sites that are up.
func (a *agent) repair() {
	if a.n.entry.Repair() {
		a.arrived()
	}
}
