package httpapi

import (
	"context"
	"sync"

	"golang.org/x/sync/semaphore"
)

// turns bounds the requests that build a page from one source at once, since a page
// takes memory before its size is known. Each source has turns of its own, so that
// a mailbox whose host is away holds up no other.
type turns struct {
	mu     sync.Mutex
	queues map[string]*turnQueue
}

type turnQueue struct {
	slots *semaphore.Weighted
	// users counts those that have a turn or wait for one.
	users int
}

// take returns what ends the turn, or nil if the wait, which is bounded, ends first.
func (t *turns) take(ctx context.Context, source string) (end func()) {
	queue := t.join(source)
	if !queue.acquire(ctx) {
		t.leave(source)
		return nil
	}
	return func() {
		queue.slots.Release(1)
		t.leave(source)
	}
}

// acquire sets a timer only if it has to wait.
func (q *turnQueue) acquire(ctx context.Context) bool {
	if ctx.Err() == nil && q.slots.TryAcquire(1) {
		return true
	}
	ctx, cancel := bounded(ctx)
	defer cancel()
	return q.slots.Acquire(ctx, 1) == nil
}

func (t *turns) join(source string) *turnQueue {
	t.mu.Lock()
	defer t.mu.Unlock()
	queue := t.queues[source]
	if queue == nil {
		queue = &turnQueue{slots: semaphore.NewWeighted(pageTurns)}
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
