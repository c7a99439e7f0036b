package node

import (
	"time"

	"github.com/fpnode/fpnode/internal/site"
)

// watchdog finds the handlers that overrun their time. It counts the ticks that
// it saw, not elapsed time, so that a pause of the whole process is not held
// against them. It belongs to the loop, and its one timer rests while no job runs.
type watchdog struct {
	workers *workers
	jobs    map[*job]struct{}
	timer   *time.Timer
	armed   bool
}

func newWatchdog(w *workers) *watchdog {
	d := &watchdog{workers: w, jobs: map[*job]struct{}{}, timer: time.NewTimer(0)}
	d.timer.Stop()
	return d
}

func (d *watchdog) watch(j *job) {
	d.jobs[j] = struct{}{}
	d.arm()
}

func (d *watchdog) arm() {
	if !d.armed && len(d.jobs) > 0 {
		d.armed = true
		d.timer.Reset(d.workers.stepTimeout / stepTicks)
	}
}

// tick answers the timer, and returns the runs that it has given up on.
func (d *watchdog) tick() (overran []site.Overran) {
	w := d.workers
	for j := range d.jobs {
		if steps := j.steps.Load(); steps != j.seen {
			j.seen, j.ticks = steps, 0
		}
		// The step began at some time before its first tick, so that one does not count.
		switch j.ticks++; {
		case j.ticks <= stepTicks || j.seen < 0:
		case w.abandoned.Load() >= maxAbandoned:
			if j.ticks == stepTicks+1 {
				log.Error("too many handlers have not returned, so the agent of this one stays stuck until some do", "agent", j.run.Agent, "abandoned", maxAbandoned)
			}
		case w.abandon(j):
			log.Warn("a handler did not return in time, so its step fails", "agent", j.run.Agent, "limit", w.stepTimeout.String())
			delete(d.jobs, j)
			overran = append(overran, site.Overran{Run: j.run, Step: int(j.seen), Limit: w.stepTimeout})
		}
	}
	d.armed = false
	d.arm()
	return overran
}
