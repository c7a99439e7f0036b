package node

import "sync"

// heapFloor is never touched, so it takes no memory itself. It has the collector wait for that
// much more garbage. With a heap of a few megabytes that would run many times a second, and
// take a quarter of a busy peer's time. GOGC would be the whole program's to set, and would
// also multiply a heap that is large.
var heapFloor = sync.OnceValue(func() []byte { return make([]byte, heapFloorBytes) })
