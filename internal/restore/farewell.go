package restore

import (
	"slices"

	"github.com/fpnode/fpnode/internal/wire"
)

// A site accepts messages without asking anyone, also while it is cut off. So others can
// know that it has none only if it said so as it stopped, and has not started since.

// Farewell tells the watchers where the store ends. empty is set if nothing but agents
// would be lost with the site. All members take it for down at once.
func (m *Monitor) Farewell(empty bool) {
	// Without progress, the farewell could not be told from that of an earlier start.
	empty = empty && m.durable > m.start
	m.tell(&wire.Reached{Progress: m.durable, Empty: empty, Departed: uint64(m.roster.Departed())})
	// No later report may take that back.
	m.parted = true
	m.absence.tellAll(&wire.Hold{Boot: m.engine.Boot(), Parting: true})
}

// LeftEmpty reports, from what all the other members remember of a site, whether it is
// known to hold no message, dead letter or place's data. departed counts the members that
// have left: one that left after the farewell may have been alone in seeing it start again.
func LeftEmpty(all []wire.Watched, departed int) bool {
	return slices.ContainsFunc(all, func(farewell wire.Watched) bool {
		startedSince := func(w wire.Watched) bool { return w.Progress > farewell.Progress || w.Started >= farewell.Progress }
		return farewell.Empty && farewell.Departed == uint64(departed) && !slices.ContainsFunc(all, startedSince)
	})
}
