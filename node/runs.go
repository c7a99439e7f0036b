package node

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"github.com/fpnode/fpnode/agentrt/host"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/runner"
	"github.com/fpnode/fpnode/internal/site"
)

// runs is the loop's share in running handlers.
//
// A quick handler costs less than moving its agent's state to another core and back. So a
// turn's many runs form a row: the site is lent to one worker, which does them all and then
// takes the next turn. If that takes rowWait, the loop takes the site back, and the rest of
// the row goes to other workers.
type runs struct {
	// running counts those that were handed to workers. Past maxRuns they join backlog,
	// which holds at most one for each agent.
	running     int
	backlog     []*host.Run
	stepTimeout time.Duration
	work        []runner.Work

	// next is the row in work, until the site is lent. Whoever takes lent has the site.
	next     *row
	lent     atomic.Pointer[row]
	takeBack *time.Timer
	// late is by how much recent rows have overrun. After too much there are none until pausedUntil.
	late        time.Duration
	pausedUntil time.Time
}

type row struct {
	left atomic.Int32
	// due is when it ends if its handlers are quick.
	due time.Time
}

// start hands runs to the workers, or leaves them for lend.
func (l *loop) start(ready []*host.Run) {
	r := &l.runs
	r.backlog = append(r.backlog, ready...)
	count := min(len(r.backlog), maxRuns-r.running)
	if count == 0 {
		return
	}
	if count >= rowRuns && l.now.Steady.After(r.pausedUntil) && l.node.workers.Waiting() == 0 {
		r.next = &row{due: time.Now().Add(time.Duration(count) * quickRun)}
		r.next.left.Store(int32(count))
	}
	batch := make([]runWork, count)
	for i := range batch {
		batch[i] = runWork{r.backlog[i], l, r.next}
		r.work = append(r.work, &batch[i])
	}
	r.running += count
	r.backlog = slices.Delete(r.backlog, 0, count)
	if r.next == nil {
		l.node.workers.Submit(r.work...)
		r.work = engine.Reuse(r.work)
	}
}

// lend reports whether the turn has made a row. If so, the caller no longer has the site.
func (l *loop) lend(onWorker bool) bool {
	r := &l.runs
	next, work := r.next, r.work
	if next == nil {
		return false
	}
	r.next, r.work = nil, make([]runner.Work, 0, len(work))
	if r.takeBack == nil {
		r.takeBack = time.AfterFunc(clockWatch, l.takeBack)
	}
	r.lent.Store(next)
	r.takeBack.Reset(rowWait)
	l.node.workers.SubmitInRow(onWorker, work...)
	// The timer may have gone off already, and found nothing to spread.
	if r.lent.Load() != next {
		l.node.workers.Submit()
	}
	return true
}

func (l *loop) takeBack() {
	if lent := l.runs.lent.Swap(nil); lent != nil {
		l.runs.judge(lent)
		l.node.workers.Submit()
		l.node.queue.ready <- struct{}{}
	}
}

// judge pauses the rows if their handlers are not quick on average. It needs the site.
func (r *runs) judge(ended *row) {
	now := time.Now()
	// A pause of the whole process counts only for a little.
	if r.late = max(0, r.late+min(now.Sub(ended.due), rowWait)); r.late > 2*rowWait {
		r.late, r.pausedUntil = rowWait, now.Add(rowPause)
	}
}

// runWork is a run in the hands of a worker.
type runWork struct {
	run  *host.Run
	loop *loop
	// row is nil if it is in none.
	row *row
}

func (t *runWork) Agent() string { return t.run.Agent }

func (t *runWork) Execute(stepContext func() context.Context, more func() bool) {
	t.run.Execute(stepContext, more)
}

func (t *runWork) End(steps int, err error) {
	l := t.loop
	var input site.Input = site.Ran{Run: t.run}
	if err != nil {
		input = site.Overran{Run: t.run, Step: steps, Limit: l.runs.stepTimeout}
	}
	l.node.queue.postFinished(input, l.node.workers.Waiting() == 0)
	if t.row != nil && t.row.left.Add(-1) == 0 && l.runs.lent.CompareAndSwap(t.row, nil) {
		l.runs.judge(t.row)
		l.assist(err == nil)
	}
}
