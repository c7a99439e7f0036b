package node

import (
	"context"
	"fmt"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"time"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/site"
)

// loop steps the site, on one goroutine at a time: see queue. It never waits for the disk's
// syncs, the network or a handler. Whatever gathers during one turn is stepped in
// the next ones, so batches grow with the load and a lone message waits for nothing.
type loop struct {
	node  *Node
	site  *site.Site
	calls callTable

	runs runs

	timer *time.Timer
	wake  time.Time

	// message is the request of each call that has none of its own.
	message site.Request
	send    site.Send

	// now is the time of the turn.
	now    engine.Clock
	intake intake

	finished  []site.Input
	ended     []*Pending
	residency residency
	bundler   bundler
}

// run drives the site whenever it is handed that, until the node stops. Then it ends every call.
func (l *loop) run() {
	q := l.node.queue
	l.timer = time.AfterFunc(clockWatch, func() { q.post(event{inspect: func(l *loop) { l.wake = time.Time{} }}) })
	defer l.timer.Stop()
	context.AfterFunc(l.node.stopping, func() { q.post(event{}) })
	for l.node.stopping.Err() == nil {
		switch l.turn(); {
		case l.lend(false):
			<-q.ready
		case l.intake.remains():
			// The workers and the links' writers may have no core of their own.
			runtime.Gosched()
		case l.node.stopping.Err() == nil && q.yield():
			<-q.ready
		}
	}
	l.abandon()
}

// assist takes one turn on the goroutine that has claimed the site.
func (l *loop) assist(onWorker bool) {
	defer func() {
		// That goroutine's own code might recover, and leave the site half changed.
		if cause := recover(); cause != nil {
			go panic(fmt.Sprintf("%v\n%s", cause, debug.Stack()))
			select {}
		}
	}()
	if l.node.stopping.Err() == nil {
		l.turn()
	}
	if l.lend(onWorker) {
		return
	}
	if q := l.node.queue; l.node.stopping.Err() != nil || l.intake.remains() || !q.yield() {
		q.ready <- struct{}{}
	}
}

// readClock splits the time into its monotonic reading and its wall reading.
func readClock() engine.Clock {
	now := time.Now()
	return engine.Clock{Steady: now, Wall: now.Round(0)}
}

// turn steps only so many inputs before it carries out their effects. A message's state is
// then still in the processor's cache at each of its stages, however many agents there are.
func (l *loop) turn() {
	if !l.intake.remains() {
		l.intake.refill(l.node.queue)
	}
	l.now = readClock()
	l.stepFinished()
	for range turnInputs {
		if !l.stepNext() {
			break
		}
	}
	// An idle loop must not keep the last body alive.
	l.send.Body = nil
	l.flush()
}

func (l *loop) step(in site.Input) { l.site.Step(l.now, in) }

// stepFinished takes back the runs and the commit that have ended.
func (l *loop) stepFinished() {
	l.finished = l.node.queue.takeFinished(l.finished)
	for _, in := range l.finished {
		if _, synced := in.(site.Synced); !synced {
			l.runs.running--
		}
		l.step(in)
	}
	clear(l.finished)
}

// flush carries out the site's effects.
func (l *loop) flush() {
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
	l.node.disk.publish(l.site.Disks())
	l.node.parted.publish(l.site.Parted())
	if l.residency.fell(l.site.Resident()) {
		go debug.FreeOSMemory()
	}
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
	for _, c := range slices.Concat(l.intake.calls[l.intake.nextCall:], l.node.queue.close(refusal)) {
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
