package wasm

import (
	"slices"
	"time"

	"github.com/fpnode/fpnode/agentrt/code"
	"github.com/fpnode/fpnode/internal/limit"
)

// unload frees the least recently used modules while there are too many bytes in
// memory. The next Find loads them again. Those in use stay, since their agents would
// otherwise spend their time on that. The caller holds mu.
func (r *Registry) unload() {
	var idle []*entry
	excess := -r.budget
	for _, e := range r.entries {
		if e.module == nil {
			continue
		}
		excess += e.bytes
		if e.busy == nil && time.Since(e.touched) > limit.LoadedIdle {
			idle = append(idle, e)
		}
	}
	slices.SortFunc(idle, func(a, b *entry) int { return a.touched.Compare(b.touched) })
	for _, e := range idle {
		if excess <= 0 {
			return
		}
		// A step may still have it, so it is left to the garbage collector and not closed.
		e.module.closeIdle()
		excess -= e.bytes
		e.module, e.code = nil, code.Code{Held: true}
	}
}
