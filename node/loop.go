package node

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/fpnode/fpnode/agentrt/host"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/internal/runner"
	"github.com/fpnode/fpnode/internal/site"
)

// loop is the one goroutine that touches the site. It never waits for the disk's
// syncs, the network or a handler. Whatever gathers during one turn is stepped in
// the next, so batches grow with the load and a lone message waits for nothing.
type loop struct {
	node  *Node
	site  *site.Site
	calls callTable

	// running counts the runs that were handed to workers. Past maxRuns they join
	// backlog, which holds at most one for each agent.
	running     int
	backlog     []*host.Run
	stepTimeout time.Duration

	timer *time.Timer
	wake  time.Time

	// message is the request of each call that has none of its own.
	message site.Request
	send    site.Send

	admitted []call
	events   []event
	ended    []*Pending
	work     []runner.Work
}

// run drives the site until the node stops, then ends every call.
func (l *loop) run() {
	l.timer = time.NewTimer(0)
	defer l.timer.Stop()
	defer l.abandon()
	for {
		select {
		case <-l.node.stopping.Done():
			return
		case <-l.node.queue.ready:
		case <-l.timer.C:
			l.wake = time.Time{}
		}
		if err := l.turn(); err != nil {
			l.node.stop(err)
			return
		}
	}
}

// readClock splits the time into its monotonic reading and its wall reading.
func readClock() engine.Clock {
	now := time.Now()
	return engine.Clock{Steady: now, Wall: now.Round(0)}
}

func (l *loop) turn() error {
	l.admitted, l.events = l.node.queue.take(l.admitted, l.events)
	now := readClock()
	// Calls come first, since an event may cancel one.
	l.request(now)
	for _, e := range l.events {
		l.step(now, e)
	}
	// An idle loop must not keep the last frames and bodies alive.
	clear(l.admitted)
	clear(l.events)
	effects, err := l.site.Effects(now)
	if err != nil {
		return err
	}
	if len(effects.Commit) > 0 {
		l.node.commits <- effects.Commit
	}
	l.node.transmit(effects.Frames, effects.Announcements)
	l.start(effects.Runs)
	l.node.place.deliver(effects.Settlements)
	l.finish(effects.Results)
	l.arm(effects.Wake)
	return nil
}

// request steps the calls that were admitted.
func (l *loop) request(now engine.Clock) {
	for i := range l.admitted {
		c := &l.admitted[i]
		p, request := c.pending, c.request
		if request == nil {
			request = &l.message
			request.Name, request.Op, l.send.Body = p.room.agent, &l.send, c.body
		}
		request.Call, request.Deadline = p.id, c.deadline
		if c.deadline.IsZero() {
			request.Deadline = deadline(p.ctx, now.Steady)
		}
		l.calls.add(p)
		l.site.Step(now, request)
	}
	l.send.Body = nil
}

func (l *loop) step(now engine.Clock, e event) {
	switch {
	case e.inspect != nil:
		e.inspect(l)
	case e.endsRun:
		l.running--
		l.site.Step(now, e.input)
	default:
		if phase, ok := e.input.(site.SetPhase); ok && members.Phase(phase) == members.Stopping {
			l.backlog = nil
		}
		l.site.Step(now, e.input)
	}
}

func (l *loop) start(runs []*host.Run) {
	l.backlog = append(l.backlog, runs...)
	count := min(len(l.backlog), maxRuns-l.running)
	if count == 0 {
		return
	}
	batch := make([]runWork, count)
	for i := range batch {
		batch[i] = runWork{l.backlog[i], l}
		l.work = append(l.work, &batch[i])
	}
	l.node.workers.Submit(l.work...)
	l.running += count
	l.work = slices.Delete(l.work, 0, count)
	l.backlog = slices.Delete(l.backlog, 0, count)
}

// runWork is a run in the hands of a worker.
type runWork struct {
	run  *host.Run
	loop *loop
}

func (t *runWork) Agent() string { return t.run.Agent }

func (t *runWork) Execute(stepContext func() context.Context, more func() bool) {
	t.run.Execute(stepContext, more)
}

func (t *runWork) End(steps int, err error) {
	var input site.Input = site.Ran{Run: t.run}
	if err != nil {
		input = site.Overran{Run: t.run, Step: steps, Limit: t.loop.stepTimeout}
	}
	t.loop.node.queue.post(event{input: input, endsRun: true})
}

func (l *loop) finish(results []engine.Result) {
	if len(results) == 0 {
		return
	}
	var last *ending
	for i := range results {
		result := &results[i]
		p := l.calls.remove(result.Call)
		if result.Fault != nil {
			p.fail(result.Fault)
		} else {
			if !last.fits(result) {
				last = newEnding(result, l.node.roster.Load())
			}
			p.finish(result.Reply, last)
		}
		l.ended = append(l.ended, p)
	}
	l.node.queue.release(l.ended)
	clear(l.ended)
	l.ended = l.ended[:0]
}

// arm only ever brings the timer forward: waking early costs one empty turn,
// which is cheaper than resetting it for every message.
func (l *loop) arm(wake time.Time) {
	if !wake.IsZero() && (l.wake.IsZero() || wake.Before(l.wake)) {
		l.wake = wake
		l.timer.Reset(min(time.Until(wake), clockWatch))
	}
}

// callsInDoubt reports whether stopping now would leave the outcome of a call unknown.
func (l *loop) callsInDoubt() bool {
	for p := range l.calls.all() {
		if !p.query {
			return true
		}
	}
	return false
}

func (l *loop) abandon() {
	refusal := l.node.refusal()
	for _, c := range l.node.queue.close(refusal) {
		c.pending.fail(refusal)
	}
	unknown := fault.New(fault.OutcomeUnknown, "%s; the request was under way and may have taken effect", fault.Of(refusal).Detail)
	for p := range l.calls.all() {
		if p.query {
			p.fail(refusal)
		} else {
			p.fail(unknown)
		}
	}
}

// commit syncs the site's writes. The site has one commit under way at a time,
// so all that happens during one sync shares the next.
func (n *Node) commit() {
	go func() {
		for {
			select {
			case <-n.stopping.Done():
				return
			case writes := <-n.commits:
				if err := n.store.CommitOrHang(writes); err != nil {
					n.stop(err)
					return
				}
				n.queue.post(event{input: site.Synced{}})
			}
		}
	}()
	select {
	case <-n.stopping.Done():
	case <-n.store.Failed():
		n.stop(n.store.Err())
	}
}

// monitor tells the operator why a peer that has started does not serve.
func (n *Node) monitor() {
	for pause := time.Second; ; pause = min(2*pause, behindWarning) {
		select {
		case <-n.stopping.Done():
			return
		case <-time.After(pause):
		}
		stats, _ := inspect(n, (*site.Site).Stats)
		switch awaited := strings.Join(stats.Awaited, ", "); {
		case !stats.Holding:
			return
		case stats.Behind:
			log.Warn("this folder is an older copy than other peers remember, so the peer serves nothing until it has caught up; restart or forget the peers that it waits for",
				"awaited", awaited)
		default:
			log.Warn("the peer serves nothing until another confirms that its folder is current; restart one that it waits for, or forget them", "awaited", awaited)
		}
	}
}
