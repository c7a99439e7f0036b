package node

import "sync"

// heapFloor is never touched, so it takes no memory itself. It has the collector wait for that
// much more garbage. With a heap of a few megabytes that would run many times a second, and
// take a quarter of a busy peer's time. GOGC would be the whole program's to set, and would
// also multiply a heap that is large.
var heapFloor = sync.OnceValue(func() []byte { return make([]byte, heapFloorBytes) })

// residency follows how many names the site has in memory. An idle process collects only every
// two minutes, and returns memory later still, so it would long look as large as its last burst.
type residency struct{ peak int }

// fell reports, once for each burst, that most of many names have left.
func (r *residency) fell(resident int) bool {
	if r.peak = max(r.peak, resident); r.peak < burstNames || resident > r.peak/4 {
		return false
	}
	r.peak = resident
	return true
}
