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
	// End must not wait for other work. After an error, steps is the number that had finished.
	End(steps int, err error)
}

// Pool does work. While some waits, one more worker is on its way. Quick handlers
// are thus run in a row by a few goroutines, and a slow one holds only its own.
type Pool struct {
	ctx         context.Context
	stepTimeout time.Duration

	mu    sync.Mutex
	queue []Work
	// workers has the job of each, whose work is nil while it has none.
	workers map[*job]struct{}
	// waking is set while a worker is on its way. wake brings one of the idle.
	waking bool
	idle   int
	wake   chan struct{}
	// inRow is set while a worker that takes work does not wake the next.
	inRow bool
	// watchdog is nil while no job runs.
	watchdog *time.Timer

	// group counts the workers, but for those that were abandoned in a handler.
	group     sync.WaitGroup
	abandoned atomic.Int32
	waiting   atomic.Int32
}

// New returns a pool that starts no work once the context has ended.
func New(ctx context.Context, stepTimeout time.Duration) *Pool {
	return &Pool{ctx: ctx, stepTimeout: stepTimeout, workers: map[*job]struct{}{}, wake: make(chan struct{}, 1)}
}

// Submit never blocks, so the caller must bound its work.
func (p *Pool) Submit(work ...Work) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.add(work)
	p.inRow = false
	p.wakeWorker()
}

// SubmitInRow is Submit for work that one worker is to do alone, until the next Submit. That
// may have no work, and must come soon if any is slow. byWorker is set if the caller is in
// Work.End, so that its own worker is about to be free.
func (p *Pool) SubmitInRow(byWorker bool, work ...Work) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.add(work)
	if p.inRow = true; !byWorker {
		p.wakeWorker()
	}
}

func (p *Pool) add(work []Work) {
	p.queue = append(p.queue, work...)
	p.waiting.Store(int32(len(p.queue)))
}

// Waiting counts the work that no worker has begun.
func (p *Pool) Waiting() int { return int(p.waiting.Load()) }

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
	j := &job{}
	p.workers[j] = struct{}{}
	p.group.Add(1)
	go p.work(j)
}

func (p *Pool) work(j *job) {
	working := false
	defer func() { p.exit(j, working) }()
	var started time.Time
	more := func() bool { return j.steps.Add(1) > 0 && time.Since(started) < timeSlice }
	stepContext := func() context.Context { return j.context(p.ctx) }
	for woken := true; p.next(j, woken); woken = false {
		started, working = time.Now(), true
		j.work.Execute(stepContext, more)
		steps, ours := j.claim()
		if !ours {
			return
		}
		working = false
		j.work.End(steps, nil)
	}
}

// exit finds the worker working if it was abandoned, or if the handler called runtime.Goexit.
func (p *Pool) exit(j *job, working bool) {
	p.mu.Lock()
	delete(p.workers, j)
	p.mu.Unlock()
	if working {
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

// next begins more work, and reports false when the worker should end instead.
func (p *Pool) next(j *job, woken bool) bool {
	for p.ctx.Err() == nil {
		begun, idle := p.take(j, woken)
		if !idle {
			return begun
		}
		select {
		case <-p.wake:
			woken = true
		case <-p.ctx.Done():
		}
	}
	return false
}

// take reports whether it has begun some work, or else whether the worker is to wait as one
// of the idle.
func (p *Pool) take(j *job, woken bool) (begun, idle bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	j.work = nil
	if woken {
		p.waking = false
	}
	switch {
	case len(p.queue) > 0:
		j.begin(p.queue[0])
		p.queue[0], p.queue = nil, p.queue[1:]
		p.waiting.Store(int32(len(p.queue)))
		if !p.inRow {
			p.wakeWorker()
		}
		p.armWatchdog()
		return true, false
	case p.idle < idleWorkers:
		p.idle++
		return false, true
	default:
		return false, false
	}
}
