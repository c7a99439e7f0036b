package node

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fpnode/fpnode/internal/site"
)

// workers run handlers away from the loop. A slow one holds only its own
// goroutine. Idle workers are kept because their stacks have already grown.
type workers struct {
	stopping context.Context
	queue    *queue

	handOver chan *site.Run
	idle     atomic.Int32
	group    sync.WaitGroup
}

// execute never blocks.
func (w *workers) execute(run *site.Run) {
	select {
	case w.handOver <- run:
	default:
		w.group.Go(func() { w.work(run) })
	}
}

func (w *workers) work(run *site.Run) {
	var started time.Time
	more := func() bool { return time.Since(started) < runSlice }
	for ; run != nil; run = w.next() {
		started = time.Now()
		run.Execute(more)
		w.queue.post(event{input: site.Ran{Run: run}})
	}
}

// next returns nil when the worker should end.
func (w *workers) next() *site.Run {
	defer w.idle.Add(-1)
	if w.idle.Add(1) > idleWorkers {
		return nil
	}
	select {
	case run := <-w.handOver:
		return run
	case <-w.stopping.Done():
		return nil
	}
}

// wait reports whether every handler returned by the deadline. The loop must
// have ended.
func (w *workers) wait(deadline time.Time) bool {
	done := make(chan struct{})
	go func() {
		w.group.Wait()
		close(done)
	}()
	select {
	case <-done:
		return true
	case <-time.After(time.Until(deadline)):
		return false
	}
}
