package runner

import (
	"context"
	"math"
	"sync"
	"sync/atomic"
)

// claimed stays negative however many steps are added to it.
const claimed = math.MinInt64

// job is the work that a worker has. It uses one for all its work, in turn.
type job struct {
	work Work
	// steps counts those that have finished. It is negative once the worker or the
	// watchdog has claimed the job's end, which only one of them can do.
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

// begin needs Pool.mu, which keeps the watchdog away.
func (j *job) begin(work Work) {
	j.work, j.seen, j.ticks = work, 0, 0
	j.steps.Store(0)
	j.mu.Lock()
	defer j.mu.Unlock()
	j.ctx, j.cancel, j.ended = nil, nil, nil
}

// context ends with the job, or with parent.
func (j *job) context(parent context.Context) context.Context {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.ctx == nil {
		j.ctx, j.cancel = context.WithCancelCause(parent)
		if j.ended != nil {
			j.cancel(j.ended)
		}
	}
	return j.ctx
}

func (j *job) endContext(cause error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.ended = cause
	if j.cancel != nil {
		j.cancel(cause)
	}
}

// claim ends the job for its worker, unless the watchdog was first.
func (j *job) claim() (steps int, ours bool) {
	j.endContext(context.Canceled)
	finished := j.steps.Swap(claimed)
	return int(finished), finished >= 0
}
