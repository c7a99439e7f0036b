package node

import (
	"context"
	"fmt"
	"runtime"
	"runtime/debug"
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

// loop steps the site, on one goroutine at a time: see queue. It never waits for the disk's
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

	// now is the time of the inputs since the last effects, and stepped their number.
	now     engine.Clock
	stepped int

	admitted []call
	events   []event
	finished []site.Input
	ended    []*Pending
	work     []runner.Work
	bundler  bundler
}

// run drives the site whenever it is handed that, until the node stops. Then it ends every call.
func (l *loop) run() {
	q := l.node.queue
	l.timer = time.AfterFunc(clockWatch, func() { q.post(event{inspect: func(l *loop) { l.wake = time.Time{} }}) })
	defer l.timer.Stop()
	context.AfterFunc(l.node.stopping, func() { q.post(event{}) })
	for l.node.stopping.Err() == nil {
		l.turn()
		if l.node.stopping.Err() == nil && q.yield() {
			<-q.ready
		}
	}
	l.abandon()
}

// assist takes one turn on the goroutine that has claimed the site.
func (l *loop) assist() {
	defer func() {
		// That goroutine's own code might recover, and leave the site half changed.
		if cause := recover(); cause != nil {
			go panic(fmt.Sprintf("%v\n%s", cause, debug.Stack()))
			select {}
		}
		if q := l.node.queue; l.node.stopping.Err() != nil || !q.yield() {
			q.ready <- struct{}{}
		}
	}()
	if l.node.stopping.Err() == nil {
		l.turn()
	}
}

// readClock splits the time into its monotonic reading and its wall reading.
func readClock() engine.Clock {
	now := time.Now()
	return engine.Clock{Steady: now, Wall: now.Round(0)}
}

func (l *loop) turn() {
	l.admitted, l.events = l.node.queue.take(l.admitted, l.events)
	l.now = readClock()
	// Calls come first, since an event may cancel one.
	for i := range l.admitted {
		l.request(&l.admitted[i])
	}
	for _, e := range l.events {
		l.handle(e)
	}
	// An idle loop must not keep the last frames and bodies alive.
	clear(l.admitted)
	clear(l.events)
	l.send.Body = nil
	l.flush()
}

// step carries out the effects after every few inputs. A message's state is then still in
// the processor's cache at each of its stages, however many agents there are.
func (l *loop) step(in site.Input) {
	l.site.Step(l.now, in)
	if l.stepped++; l.stepped == turnInputs {
		l.flush()
		// The same goes for the workers and the links' writers, if they have no core of their own.
		runtime.Gosched()
		l.now = readClock()
	}
}

// flush takes back what has finished, and carries out the site's effects.
func (l *loop) flush() {
	l.stepped, l.finished = 0, l.node.queue.takeFinished(l.finished)
	for _, in := range l.finished {
		if _, synced := in.(site.Synced); !synced {
			l.running--
		}
		l.site.Step(l.now, in)
	}
	clear(l.finished)
	effects, err := l.site.Effects(l.now)
	if err != nil {
		l.node.stop(err)
		return
	}
	if len(effects.Commit) > 0 {
		l.node.commits <- effects.Commit
	}
	l.transmit(effects.Frames, effects.Announcements)
	l.start(effects.Runs)
	l.node.place.deliver(effects.Settlements)
	l.finish(effects.Results)
	l.arm(effects.Wake)
}

// request steps a call that was admitted.
func (l *loop) request(c *call) {
	p, request := c.pending, c.request
	if request == nil {
		request = &l.message
		request.Name, request.Op, l.send.Body = p.agent, &l.send, c.body
	}
	request.Call, request.Deadline = p.id, c.deadline
	if c.deadline.IsZero() {
		request.Deadline = deadline(p.ctx, l.now.Steady)
	}
	l.calls.add(p)
	l.step(request)
}

func (l *loop) handle(e event) {
	for _, bundle := range e.bundles {
		l.receive(e.from, bundle)
	}
	if e.inspect != nil {
		e.inspect(l)
	}
	if phase, ok := e.input.(site.SetPhase); ok && members.Phase(phase) == members.Stopping {
		l.backlog = nil
	}
	if e.input != nil {
		l.step(e.input)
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
	n := t.loop.node
	n.queue.postFinished(input, n.workers.Waiting() == 0)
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
				n.queue.postFinished(site.Synced{}, true)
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
