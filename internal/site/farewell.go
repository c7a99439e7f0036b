package site

import (
	"slices"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/internal/wire"
)

// A site accepts messages without asking anyone, also while it is cut off. So others can
// know that it has none only if it said so as it stopped, and has not started since.

// Farewell has a site that is Stopping tell its watchers where its store ends, and
// whether anything but agents would be lost with it.
type Farewell struct{ PlaceEmpty bool }

func (in Farewell) apply(s *Site) {
	owing := s.residents(func(n *name) bool {
		return n.target.Undelivered() || slices.ContainsFunc(n.agents, func(a *agent) bool { return a.replica == nil && a.ended() && a.undelivered() })
	})
	letters, _ := s.letters.Usage()
	empty := in.PlaceEmpty && letters == 0 && len(owing) == 0 && !s.alarms.rewound && s.past.durable > s.past.start
	s.past.tell(&wire.Reached{Progress: s.past.durable, Empty: empty, Departed: uint64(s.roster.Departed())})
	// No later report may take that back.
	s.past.parted = true
}

// Watched is what this site remembers of another's store.
func (s *Site) Watched(site addmemory.Site) wire.Watched { return *s.past.watched(site) }

// LeftEmpty reports, from what all the other members remember of a site, whether it is
// known to hold no message, dead letter or place's data. departed counts the members that
// have left: one that left after the farewell may have been alone in seeing it start again.
func LeftEmpty(all []wire.Watched, departed int) bool {
	return slices.ContainsFunc(all, func(farewell wire.Watched) bool {
		return farewell.Empty && farewell.Departed == uint64(departed) && !slices.ContainsFunc(all, func(w wire.Watched) bool {
			return w.Progress > farewell.Progress || w.Started >= farewell.Progress
		})
	})
}
