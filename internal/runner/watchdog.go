package runner

import (
	"context"
	"time"
)

const (
	// stepTicks is how often the watchdog looks within one step's time.
	stepTicks = 10
	// maxAbandoned bounds the goroutines left behind in handlers that overran. At
	// it, the next such handler holds up its agent until one of them returns.
	maxAbandoned = 1024
)

func (p *Pool) armWatchdog() {
	if p.watchdog == nil {
		p.watchdog = time.AfterFunc(p.stepTimeout/stepTicks, p.tick)
	}
}

// tick ends the jobs that have overrun. It counts ticks, not elapsed time, so that a
// pause of the whole process is not held against them.
func (p *Pool) tick() {
	for _, j := range p.abandonOverdue() {
		log.Warn("a handler did not return in time, so its step fails", "agent", j.work.Agent(), "limit", p.stepTimeout.String())
		j.work.End(int(j.seen), ErrOverran)
	}
}

func (p *Pool) abandonOverdue() (abandoned []*job) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.watchdog = nil
	if p.ctx.Err() != nil {
		return nil
	}
	for j := range p.workers {
		switch {
		case j.work == nil:
		case j.overdue() && p.abandon(j):
			delete(p.workers, j)
			abandoned = append(abandoned, j)
		default:
			p.armWatchdog()
		}
	}
	return abandoned
}

// overdue counts a tick against the job's present step.
func (j *job) overdue() bool {
	if steps := j.steps.Load(); steps != j.seen {
		j.seen, j.ticks = steps, 0
	}
	j.ticks++
	// The step began at some time before its first tick, so that one does not count.
	return j.seen >= 0 && j.ticks > stepTicks
}

// abandon gives up on a job's worker, unless it has got past the step that the
// watchdog saw. Go cannot end a goroutine, so it lives until its handler returns.
func (p *Pool) abandon(j *job) bool {
	if p.abandoned.Load() >= maxAbandoned {
		if j.ticks == stepTicks+1 {
			log.Error("too many handlers have not returned, so the agent of this one stays stuck until some do", "agent", j.work.Agent(), "abandoned", maxAbandoned)
		}
		return false
	}
	if !j.steps.CompareAndSwap(j.seen, claimed) {
		return false
	}
	p.abandoned.Add(1)
	p.group.Done()
	j.endContext(context.DeadlineExceeded)
	return true
}
