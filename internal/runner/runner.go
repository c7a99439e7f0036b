// Package runner runs agents' handlers, for the site and for voted journeys alike.
//
// It owns the goroutines on which they run, and a watchdog. Its input is [Work], each a
// series of one agent's steps. Work that has started ends exactly once: when it
// returns, when a handler calls runtime.Goexit, or when a step overruns its time.
package runner

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fpnode/fpnode/internal/logs"
)

var log = logs.Named("node")

const (
	// idleWorkers bounds the goroutines kept for later work.
	idleWorkers = 64
	// timeSlice is how long an agent runs before its receipts get a turn.
	timeSlice = 2 * time.Millisecond
)

// Why work did not return.
var (
	ErrOverran = errors.New("a handler did not return in time")
	ErrGoexit  = errors.New("the handler called runtime.Goexit")
)

// Work is some steps of one agent.
type Work interface {
	Agent() string
	// Execute calls more after each step, and returns if that is false.
	Execute(stepContext func() context.Context, more func() bool)
	// End must not block. After an error, steps is the number that had finished.
	End(steps int, err error)
}

// Pool does work. While some waits, one more worker is always on its way. Quick handlers
// are thus run in a row by a few goroutines, and a slow one holds only its own.
type Pool struct {
	ctx         context.Context
	stepTimeout time.Duration

	mu      sync.Mutex
	queue   []*job
	workers map[*worker]struct{}
	// waking is set while a worker is on its way. wake brings one of the idle.
	waking bool
	idle   int
	wake   chan struct{}
	// watchdog is nil while no job runs.
	watchdog *time.Timer

	// group counts the workers, but for those that were abandoned in a handler.
	group     sync.WaitGroup
	abandoned atomic.Int32
}

// worker is one goroutine. Pool.mu guards its job against the watchdog.
type worker struct{ job *job }

// New returns a pool that starts no work once the context has ended.
func New(ctx context.Context, stepTimeout time.Duration) *Pool {
	return &Pool{ctx: ctx, stepTimeout: stepTimeout, workers: map[*worker]struct{}{}, wake: make(chan struct{}, 1)}
}

// Submit never blocks, so the caller must bound its work.
func (p *Pool) Submit(work ...Work) {
	jobs := make([]job, len(work))
	p.mu.Lock()
	defer p.mu.Unlock()
	for i := range jobs {
		jobs[i].work = work[i]
		p.queue = append(p.queue, &jobs[i])
	}
	p.wakeWorker()
}

// Go runs a program's code that is no handler. Wait waits for it too.
func (p *Pool) Go(f func()) { p.group.Go(f) }

// Abandoned counts the handlers that overran and have still not returned.
func (p *Pool) Abandoned() int { return int(p.abandoned.Load()) }

// Wait waits for every worker that was not abandoned. The context must have ended.
func (p *Pool) Wait() { p.group.Wait() }

func (p *Pool) wakeWorker() {
	if p.waking || len(p.queue) == 0 {
		return
	}
	p.waking = true
	if p.idle > 0 {
		p.idle--
		p.wake <- struct{}{}
		return
	}
	w := &worker{}
	p.workers[w] = struct{}{}
	p.group.Add(1)
	go p.work(w)
}

func (p *Pool) work(w *worker) {
	j := p.next(w, true)
	defer func() { p.exit(w, j) }()
	var started time.Time
	more := func() bool { return j.steps.Add(1) > 0 && time.Since(started) < timeSlice }
	for ; j != nil; j = p.next(w, false) {
		started = time.Now()
		running := j
		j.work.Execute(func() context.Context { return running.context(p.ctx) }, more)
		steps, ours := j.claim()
		if !ours {
			return
		}
		j.work.End(steps, nil)
	}
}

// exit has a job if the worker was abandoned, or if the handler called runtime.Goexit.
func (p *Pool) exit(w *worker, j *job) {
	p.mu.Lock()
	delete(p.workers, w)
	p.mu.Unlock()
	if j != nil {
		steps, ours := j.claim()
		if !ours {
			p.abandoned.Add(-1)
			return
		}
		log.Warn("a handler called runtime.Goexit, so its step fails", "agent", j.work.Agent())
		j.work.End(steps, ErrGoexit)
	}
	p.group.Done()
}

// next returns nil when the worker should end.
func (p *Pool) next(w *worker, woken bool) *job {
	for p.ctx.Err() == nil {
		j, idle := p.take(w, woken)
		if !idle {
			return j
		}
		select {
		case <-p.wake:
			woken = true
		case <-p.ctx.Done():
		}
	}
	return nil
}

// take returns a job, or whether the worker is to wait as one of the idle.
func (p *Pool) take(w *worker, woken bool) (_ *job, idle bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	w.job = nil
	if woken {
		p.waking = false
	}
	switch {
	case len(p.queue) > 0:
		w.job = p.queue[0]
		p.queue[0] = nil
		p.queue = p.queue[1:]
		p.wakeWorker()
		p.armWatchdog()
	case p.idle < idleWorkers:
		p.idle++
		idle = true
	}
	return w.job, idle
}
