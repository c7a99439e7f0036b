package httpapi

import (
	"context"
	"sync"
)

// turns bounds the requests that build a page from one source at once, since a page
// takes memory before its size is known. Each source has turns of its own, so that
// a mailbox whose host is away holds up no other.
type turns struct {
	mu     sync.Mutex
	queues map[string]*turnQueue
}

type turnQueue struct {
	taken chan struct{}
	// users counts those that have a turn or wait for one.
	users int
}

// take returns what ends the turn, or nil if the context ends first.
func (t *turns) take(ctx context.Context, source string) (end func()) {
	queue := t.join(source)
	select {
	case queue.taken <- struct{}{}:
		return func() {
			<-queue.taken
			t.leave(source)
		}
	case <-ctx.Done():
		t.leave(source)
		return nil
	}
}

func (t *turns) join(source string) *turnQueue {
	t.mu.Lock()
	defer t.mu.Unlock()
	queue := t.queues[source]
	if queue == nil {
		queue = &turnQueue{taken: make(chan struct{}, pageTurns)}
		t.queues[source] = queue
	}
	queue.users++
	return queue
}

func (t *turns) leave(source string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.queues[source].users--
	if t.queues[source].users == 0 {
		delete(t.queues, source)
	}
}
