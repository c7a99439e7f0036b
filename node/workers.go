package node

import (
	"context"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fpnode/fpnode/agentrt/host"
	"github.com/fpnode/fpnode/internal/site"
)

// job is a run in the hands of a worker.
type job struct {
	run *host.Run
	// steps counts those that have finished. It is negative until the job starts, and
	// once the worker or the watchdog has claimed it, which only one of them can do.
	steps atomic.Int64
	// seen and ticks are the watchdog's: steps has stood at seen for so many ticks.
	seen  int64
	ticks int

	// ctx is made when a handler first asks for it, which most never do.
	mu     sync.Mutex
	ctx    context.Context
	cancel context.CancelCauseFunc
	ended  error
}

// context ends with the job, or with parent.
func (j *job) context(parent context.Context) context.Context {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.ctx == nil {
		if j.ctx, j.cancel = context.WithCancelCause(parent); j.ended != nil {
			j.cancel(j.ended)
		}
	}
	return j.ctx
}

func (j *job) end(cause error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.ended = cause; j.cancel != nil {
		j.cancel(cause)
	}
}

// claimed stays negative however many steps are added to it.
const claimed = math.MinInt64

// workers run handlers away from the loop. While jobs wait, one more worker is
// always on its way. Quick handlers are thus run in a row by a few goroutines,
// and a slow one holds only its own.
type workers struct {
	stopping    context.Context
	queue       *queue
	stepTimeout time.Duration

	mu   sync.Mutex
	jobs []*job
	// summoned is set while a worker is on its way. wake brings one of the idle.
	summoned bool
	idle     int
	wake     chan struct{}

	// group counts the workers, but for those that were abandoned in a handler.
	group     sync.WaitGroup
	abandoned atomic.Int32
}

// execute never blocks.
func (w *workers) execute(jobs []job) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for i := range jobs {
		jobs[i].steps.Store(claimed)
		w.jobs = append(w.jobs, &jobs[i])
	}
	w.summon()
}

func (w *workers) summon() {
	switch {
	case w.summoned || len(w.jobs) == 0:
	case w.idle > 0:
		w.summoned, w.idle = true, w.idle-1
		w.wake <- struct{}{}
	default:
		w.summoned = true
		w.group.Add(1)
		go w.work()
	}
}

func (w *workers) work() {
	j := w.next(true)
	// A worker ends with a job in hand if it was abandoned, or if the handler
	// called runtime.Goexit.
	defer func() {
		if j != nil {
			j.end(context.Canceled)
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
	for ; j != nil; j = w.next(false) {
		started = time.Now()
		j.steps.Store(0)
		running := j
		j.run.Execute(func() context.Context { return running.context(w.stopping) }, more)
		j.end(context.Canceled)
		if j.steps.Swap(claimed) < 0 {
			return
		}
		w.queue.post(event{job: j, input: site.Ran{Run: j.run}})
	}
}

// next returns nil when the worker should end.
func (w *workers) next(summoned bool) *job {
	for w.stopping.Err() == nil {
		j, rest := w.take(summoned)
		if !rest {
			return j
		}
		select {
		case <-w.wake:
			summoned = true
		case <-w.stopping.Done():
		}
	}
	return nil
}

// take returns a job, or whether the worker is to wait as one of the idle.
func (w *workers) take(summoned bool) (j *job, rest bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.summoned = w.summoned && !summoned
	if len(w.jobs) > 0 {
		j, w.jobs[0], w.jobs = w.jobs[0], nil, w.jobs[1:]
		w.summon()
	} else if rest = w.idle < idleWorkers; rest {
		w.idle++
	}
	return j, rest
}

// abandon gives up on a job's worker, unless it has got past the step that the
// watchdog saw. Go cannot end a goroutine, so it lives until its handler returns.
func (w *workers) abandon(j *job) bool {
	if !j.steps.CompareAndSwap(j.seen, claimed) {
		return false
	}
	w.abandoned.Add(1)
	w.group.Done()
	j.end(context.DeadlineExceeded)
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
