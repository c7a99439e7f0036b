package host

import "slices"

// evacuate reports whether it has offered the agent to some other site.
func (a *Agent) evacuate() bool {
	switch {
	case a.roster.Draining():
		return (a.volatile() || a.host.parts.Migrator.AdmitsDurable()) && a.mover.Evacuate()
	case a.group != nil && !a.runnable():
		// A takeover may have had no choice but a peer without the kind.
		return a.mover.Evacuate()
	case !a.mover.Evacuating():
	case a.findCode().Pending():
		// Code that is merely being tried again may fail again.
		a.host.parts.Code.Await(a)
	default:
		a.mover.Stay()
	}
	return false
}

// Volatile reports whether one of the agents would be lost if the site stopped.
func (s *Agents) Volatile() bool {
	return slices.ContainsFunc(s.list, func(a *Agent) bool { return a.volatile() && !a.Ended() })
}

// Stranded reports whether one is on its way to a site that is down.
func (s *Agents) Stranded() bool {
	return slices.ContainsFunc(s.list, func(a *Agent) bool { return a.leaving() && a.roster.Down(a.mover.Leaving().To) })
}
