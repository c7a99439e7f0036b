package sim

import (
	"maps"
	"math"
	"time"
)

// risk is the time during which a lost or restored disk, or a fork, may have taken back
// an agent's steps. Only the messages that were under way then are excused.
type risk struct{ from, until time.Duration }

const forEver = time.Duration(math.MaxInt64)

// damage puts an agent's steps since some time at risk, until closeRisks.
func (w *world) damage(name string, from time.Duration) {
	if earlier, found := w.risks[name]; found {
		from = min(from, earlier.from)
	}
	w.damaged[name], w.risks[name] = true, risk{from, forEver}
}

// closeRisks ends every risk.
func (w *world) closeRisks() {
	for name, r := range maps.Clone(w.risks) {
		if r.until == forEver {
			w.risks[name] = risk{r.from, w.now}
			delete(w.located, name)
		}
	}
}

// exempt reports whether a message's promises are void.
func (w *world) exempt(m *message) bool { return w.risked(m, m.agent) || w.risked(m, m.sender) }

func (w *world) risked(m *message, name string) bool {
	r, found := w.risks[name]
	// A step that had committed before the copy was made is in the copy.
	safe := name == m.agent && len(m.Effects) > 0 && m.effected < r.from
	return found && m.called <= r.until && !safe
}
