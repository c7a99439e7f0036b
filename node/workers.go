package node

import (
	"context"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fpnode/fpnode/internal/site"
)

// job is a run in the hands of a worker.
type job struct {
	run *site.Run
	// steps counts those that have finished. It is negative once the worker or the
	// watchdog has claimed the job, which only one of them can do.
	steps atomic.Int64
	// seen and ticks are the watchdog's: steps has stood at seen for so many ticks.
	seen  int64
	ticks int
}

// claimed stays negative however many steps are added to it.
const claimed = math.MinInt64

// workers run handlers away from the loop. A slow one holds only its own
// goroutine. Idle workers are kept because their stacks have already grown.
type workers struct {
	stopping    context.Context
	queue       *queue
	stepTimeout time.Duration

	handOver chan *job
	idle     atomic.Int32
	// group counts the workers, but for those that were abandoned in a handler.
	group     sync.WaitGroup
	abandoned atomic.Int32
}

// execute never blocks.
func (w *workers) execute(j *job) {
	select {
	case w.handOver <- j:
	default:
		w.group.Add(1)
		go w.work(j)
	}
}

func (w *workers) work(j *job) {
	// A worker ends with a job in hand if it was abandoned, or if the handler
	// called runtime.Goexit.
	defer func() {
		if j != nil {
			steps := j.steps.Swap(claimed)
			if steps < 0 {
				w.abandoned.Add(-1)
				return
			}
			log.Warn("a handler called runtime.Goexit, so its step fails", "agent", j.run.Agent)
			w.queue.post(event{job: j, input: site.Overran{Run: j.run, Step: int(steps), Limit: w.stepTimeout}})
		}
		w.group.Done()
	}()
	var started time.Time
	more := func() bool { return j.steps.Add(1) > 0 && time.Since(started) < runSlice }
	for ; j != nil; j = w.next() {
		started = time.Now()
		j.run.Execute(more)
		if j.steps.Swap(claimed) < 0 {
			return
		}
		w.queue.post(event{job: j, input: site.Ran{Run: j.run}})
	}
}

// next returns nil when the worker should end.
func (w *workers) next() *job {
	defer w.idle.Add(-1)
	if w.idle.Add(1) > idleWorkers {
		return nil
	}
	select {
	case j := <-w.handOver:
		return j
	case <-w.stopping.Done():
		return nil
	}
}

// abandon gives up on a job's worker, unless it has got past the step that the
// watchdog saw. Go cannot end a goroutine, so it lives until its handler returns.
func (w *workers) abandon(j *job) bool {
	if !j.steps.CompareAndSwap(j.seen, claimed) {
		return false
	}
	w.abandoned.Add(1)
	w.group.Done()
	return true
}

// wait reports whether every worker has ended by the deadline. The loop must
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
