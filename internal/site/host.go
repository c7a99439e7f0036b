package site

import (
	"slices"
	"time"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/kinds"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
	"github.com/fpnode/fpnode/router/sender"
)

// receive takes a batch that has reached the agent. It reports false if the
// agent cannot answer for it now.
func (a *agent) receive(b *router.Batch) bool {
	s := a.n.s
	switch {
	case a.ended() && b.Close:
		if _, known := a.inbox.Mark(b.Stream); known {
			a.inbox.Admit(b, s.engine.Wall())
			s.engine.Touch(a)
		}
	case a.ended() && a.told:
		a.sendReceipt(b, a.inbox.Refuse(b.Stream, router.Ended))
	case a.ended() && !a.stopping || a.Leaving != nil || !a.n.entry.Present():
		return false
	case b.Lane == router.Queries:
		a.query(router.Held{Batch: b, Since: s.engine.Now()})
	case a.stopping:
		a.sendReceipt(b, a.inbox.Refuse(b.Stream, router.Stopping))
	default:
		receipt, repeats := a.inbox.Admit(b, s.engine.Wall())
		s.engine.Counters.Duplicates += uint64(repeats)
		if receipt != nil {
			a.sendReceipt(b, receipt)
		}
		s.engine.Touch(a)
	}
	return true
}

func (a *agent) sendReceipt(b *router.Batch, r *router.Receipt) {
	s, n := a.n.s, a.n
	r.Stream, r.Hops, r.Path = b.Stream, b.Hops, b.Path
	if b.Origin != s.engine.Self.Site && !a.ended() {
		r.Inform = n.entry.InformFor(b.Known)
	}
	s.engine.Send(a.Gate(), b.Origin, (*wire.Receipt)(r))
}

// finish records how the first messages of a lane ended, and answers them.
func (a *agent) finish(lane router.Lane, results []router.Result) {
	b, mark := a.inbox.Finish(lane, results, a.n.s.engine.Wall())
	a.Hold()
	if b.Stream == (router.Stream{}) {
		a.finishNotice(b, results[0])
		return
	}
	// The receipt of the last step must not outrun the news that the name is free.
	if !a.ended() {
		a.sendToOrigin(b, &router.Receipt{Results: results, Split: mark.Split})
	}
}

// sendToOrigin answers a batch that has waited. Its sender may be an agent that has moved since.
func (a *agent) sendToOrigin(b *router.Batch, r *router.Receipt) {
	if mark, _ := a.inbox.Mark(b.Stream); b.Origin != mark.Origin {
		b = new(*b)
		b.Origin = mark.Origin
	}
	a.sendReceipt(b, r)
}

// work does the next thing that a running agent has to do.
func (a *agent) work() {
	s := a.n.s
	if len(a.watchers) > 0 && s.engine.Reached(a, a.watchers[0].Since.Add(s.engine.Timing.Hold)) {
		a.watchers = slices.Delete(a.watchers, 0, 1)
		s.engine.Touch(a)
	}
	if a.replica == nil {
		a.repair()
	}
	a.refresh()
	if a.run != nil {
		return
	}
	// A busy agent is between runs only here.
	if a.replica != nil && a.replica.regroup() {
		return
	}
	a.expire()
	a.plan()
	if a.here() {
		a.unpark()
	}
	if a.here() && a.MoveTo == "" && s.roster.Phase() != members.Stopping && (a.timersDue() || a.inbox.Count(router.Steps) > 0) {
		a.startRun()
	}
	if a.rerun && a.run == nil {
		s.engine.Touch(a)
	}
	a.rerun = false
}

// here reports whether the agent is still running at this site.
func (a *agent) here() bool { return a.Leaving == nil && !a.ended() && !a.Retired() }

// expire drops old marks and keys.
func (a *agent) expire() {
	s := a.n.s
	if a.expireAt.IsZero() || !s.engine.Reached(a, a.expireAt) {
		return
	}
	before := a.inbox.Horizon
	next := a.inbox.Expire(s.engine.Wall(), s.engine.Timing.Mark, s.engine.Timing.PinnedMark)
	if a.inbox.Horizon != before {
		a.SaveHeader()
	}
	a.expireKeys()
	next = engine.Earliest(next, a.expireFailures())
	// Not for each mark: that would be quadratic.
	a.expireAt = time.Time{}
	if keys := a.keys.Next(); !keys.IsZero() {
		// A step expires them too, so this need not wake an idle agent for each.
		next = engine.Earliest(next, keys.Add(limit.KeyLifetime/4))
	}
	if !next.IsZero() {
		a.expireAt = engine.Latest(s.engine.SteadyAt(next), s.engine.Now().Add(s.engine.Timing.Mark/4))
		s.engine.WakeAt(a, a.expireAt)
	}
}

func (a *agent) expireKeys() {
	for _, key := range a.keys.Expire(a.n.s.engine.Wall(), &a.n.s.engine.Bounds) {
		a.Note(wire.PartKey{Class: wire.KeyPart, Text: key})
	}
}

// query answers from the committed state. A read that waits for mail is kept
// until a step brings some.
func (a *agent) query(h router.Held) {
	b := h.Batch
	a.watchers = slices.DeleteFunc(a.watchers, func(w router.Held) bool {
		seq := w.Batch.Last()
		return w.Batch.Stream == b.Stream && (seq < b.Low || slices.ContainsFunc(b.Messages, func(m router.Message) bool { return m.Seq == seq }))
	})
	receipt, bytes := &router.Receipt{}, 0
	for i, m := range b.Messages {
		result, ready := a.answer(&m)
		if !ready && len(a.watchers) < limit.Watchers {
			watcher := *b
			watcher.Messages, watcher.Probe = b.Messages[i:i+1], false
			a.watchers = append(a.watchers, router.Held{Batch: &watcher, Since: h.Since})
			a.n.s.engine.Touch(a)
		} else if ready {
			receipt.Results = append(receipt.Results, result)
		}
		// The rest is asked for again, once these pages are on their way.
		if bytes += result.Size(); bytes > limit.WindowBytes {
			break
		}
	}
	if a.replica != nil && len(receipt.Results) > 0 {
		// Only the group's answer to a new version shows that this is still the host.
		a.Hold()
	}
	if b.Probe {
		receipt.Status, receipt.Through = router.Probed, b.Last()
	}
	if b.Probe || len(receipt.Results) > 0 {
		a.sendReceipt(b, receipt)
	}
}

func (a *agent) answer(m *router.Message) (result router.Result, ready bool) {
	result.Seq = m.Seq
	if a.ended() && m.Op != router.OpOutcome {
		result.Fault = sender.Stopping(fault.UnknownAgent, a.n.key)
		return result, true
	}
	switch m.Op {
	case router.OpLocate:
		result.Reply = a.info()
		return result, true
	case router.OpOutcome:
		result.Reply, result.Fault = a.answerInquiry(m)
		return result, true
	case router.OpProgress:
		result.Reply, result.Fault = a.progress(m)
		return result, result.Reply != nil || result.Fault != nil
	default:
	}
	read, err := mailboxRequest(a.n.key, a.Kind, a.briefcase, m)
	if err != nil {
		result.Fault = err
		return result, true
	}
	var page wire.Page
	page.Mail, page.More = kinds.ReadMail(a.briefcase, read.After, int(min(read.Limit-1, limit.PageMessages-1))+1)
	result.Reply = wire.PageFormat.Encode(&page)
	return result, len(page.Mail) > 0 || !read.Wait
}

// rewatch asks the waiting reads again.
func (a *agent) rewatch() {
	watchers := a.watchers
	a.watchers = nil
	for _, w := range watchers {
		a.n.forwarder.Route(w)
	}
}

func (a *agent) info() []byte {
	if a.replica != nil {
		info := a.replica.info()
		info.Kind = a.Kind
		return wire.InfoFormat.Encode(info)
	}
	t := a.n.entry.Stored().Tables
	return wire.InfoFormat.Encode(&wire.Info{
		Name: a.n.key, Kind: a.Kind, Protect: a.Protect, Host: a.n.s.engine.Self.Site, Counter: t.Mob, Memory: t.Pres,
	})
}
