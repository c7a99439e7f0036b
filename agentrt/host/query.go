package host

import (
	"slices"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
	"github.com/fpnode/fpnode/router/sender"
)

// query answers from the committed state. A read that waits for mail is kept
// until a step brings some.
func (a *Agent) query(b *router.Batch) {
	a.watchers = slices.DeleteFunc(a.watchers, func(w router.Held) bool { return supersedes(b, w.Batch) })
	receipt, bytes := &router.Receipt{}, 0
	for i := range b.Messages {
		if m := &b.Messages[i]; m.Op == router.OpCapture && !a.Ended() && !a.copying {
			a.capture(b, m)
			continue
		}
		result, ready := a.answer(&b.Messages[i])
		if ready {
			receipt.Results = append(receipt.Results, result)
		} else if len(a.watchers) < limit.Watchers {
			watcher := *b
			watcher.Messages, watcher.Probe = b.Messages[i:i+1], false
			a.watchers = append(a.watchers, router.Held{Batch: &watcher, Since: a.engine.Now()})
			a.touch()
		}
		bytes += result.Size()
		if bytes > limit.WindowBytes {
			// The rest is asked for again, once these pages are on their way.
			break
		}
	}
	if a.group != nil && len(receipt.Results) > 0 {
		// Only the group's answer to a new version shows that this is still the host.
		a.durability.Hold()
	}
	if b.Probe {
		receipt.Status, receipt.Through = router.Probed, b.Last()
	}
	if b.Probe || len(receipt.Results) > 0 {
		a.sendReceipt(b, receipt)
	}
}

// supersedes reports whether a batch repeats a waiting read, or says that it has ended.
func supersedes(b, watcher *router.Batch) bool {
	seq := watcher.Last()
	repeats := func(m router.Message) bool { return m.Seq == seq }
	return watcher.Stream == b.Stream && (seq < b.Low || slices.ContainsFunc(b.Messages, repeats))
}

func (a *Agent) answer(m *router.Message) (result router.Result, ready bool) {
	result.Seq, ready = m.Seq, true
	switch {
	case m.Op == router.OpOutcome:
		result.Reply, result.Fault = a.answerInquiry(m)
	case a.Ended():
		result.Fault = sender.Stopping(fault.UnknownAgent, a.name)
	case m.Op == router.OpCapture:
		// It waits for the copy under way.
		ready = false
	case m.Op == router.OpLocate:
		result.Reply = a.info()
	case m.Op == router.OpProgress:
		result.Reply, result.Fault = a.reportJourney(m)
		ready = result.Reply != nil || result.Fault != nil
	default:
		result.Reply, ready, result.Fault = a.readMail(m)
	}
	return result, ready
}

// rewatch asks the waiting reads again.
func (a *Agent) rewatch() {
	watchers := a.watchers
	a.watchers = nil
	for _, w := range watchers {
		a.agents.router.Route(w)
	}
}

// expireWatcher drops the oldest read that waits, in time. Its sender asks again.
func (a *Agent) expireWatcher() {
	if len(a.watchers) > 0 && a.engine.Reached(a, a.watchers[0].Since.Add(a.engine.Timing.Keep)) {
		a.watchers = slices.Delete(a.watchers, 0, 1)
		a.touch()
	}
}

func (a *Agent) info() []byte {
	info := &wire.Info{Name: a.name, Protect: a.header.Protect, Host: a.engine.Self.Site, Counter: a.entry.Stay(), Memory: a.entry.Memory()}
	if a.group != nil {
		info = a.group.Info()
	}
	info.Kind = a.header.Kind
	return wire.InfoFormat.Encode(info)
}
