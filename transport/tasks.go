package transport

import (
	"sync"

	"github.com/fpnode/fpnode/internal/wait"
)

// tasks counts the goroutines that Close waits for. Unlike a bare WaitGroup, it
// can be added to from libp2p's goroutines while it is being closed.
type tasks struct {
	mu     sync.Mutex
	closed bool
	active sync.WaitGroup
}

// begin counts the calling goroutine, which must then call end, unless it is
// too late.
func (t *tasks) begin() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !t.closed {
		t.active.Add(1)
	}
	return !t.closed
}

func (t *tasks) end() { t.active.Done() }

// spawn runs task in a goroutine, unless it is too late.
func (t *tasks) spawn(task func()) bool {
	if !t.begin() {
		return false
	}
	go func() {
		defer t.end()
		task()
	}()
	return true
}

func (t *tasks) closeAndWait() {
	t.mu.Lock()
	t.closed = true
	t.mu.Unlock()
	t.active.Wait()
}

// everyHeartbeat yields once in each heartbeat interval until the transport
// stops. After a pause it yields once, not once for each interval missed.
func (t *Transport) everyHeartbeat(yield func() bool) {
	for wait.Sleep(t.ctx, t.timing.Heartbeat) && yield() {
		continue
	}
}

// reached waits for a stage of Start, and reports false if the transport stops.
func (t *Transport) reached(stage <-chan struct{}) bool {
	select {
	case <-stage:
	case <-t.ctx.Done():
	}
	return t.ctx.Err() == nil
}

// offer sends value if there is room for it.
func offer[T any](queue chan<- T, value T) (sent bool) {
	select {
	case queue <- value:
		return true
	default:
		return false
	}
}

func signal(wake chan<- struct{}) { offer(wake, struct{}{}) }
