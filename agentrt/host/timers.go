package host

import (
	"cmp"
	"slices"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
	"github.com/fpnode/fpnode/router/stream"
)

// timer is immutable once it is in a set.
type timer struct {
	name string
	wire.Timer
}

func (t *timer) compare(u *timer) int {
	return cmp.Or(t.At.Compare(u.At), cmp.Compare(t.Serial, u.Serial), cmp.Compare(t.name, u.name))
}

// delayed reports whether it is a message that was put off.
func (t *timer) delayed() bool { return t.From != "" && t.name != recoveryTimer }

// message is what its step handles.
func (t *timer) message(agent string) agentrt.Message {
	switch {
	case t.name == checkpointTimer:
		return agentrt.Message{Type: agentrt.Checkpoint, From: agent, Body: t.Body}
	case t.From != "":
		return agentrt.Message{From: t.From, Body: t.Body}
	default:
		return agentrt.Message{Type: agentrt.Timer, From: t.name, Body: t.Body}
	}
}

// timerSet is an agent's timers. The zero value is empty.
type timerSet struct {
	byName map[string]*timer
	// list has the soonest first.
	list  []*timer
	bytes int
}

// set replaces the named timer, or removes it if t.At is zero.
func (ts *timerSet) set(name string, t wire.Timer) {
	if old := ts.byName[name]; old != nil {
		if i, _ := slices.BinarySearchFunc(ts.list, old, (*timer).compare); i > 0 {
			ts.list = slices.Delete(ts.list, i, i+1)
		} else {
			ts.list[0], ts.list = nil, ts.list[1:]
		}
		ts.bytes -= len(old.Body)
		delete(ts.byName, name)
	}
	if t.At.IsZero() {
		return
	}
	added := &timer{name, t}
	i, _ := slices.BinarySearchFunc(ts.list, added, (*timer).compare)
	ts.list = slices.Insert(ts.list, i, added)
	put(&ts.byName, name, added)
	ts.bytes += len(t.Body)
}

func (ts *timerSet) full(bounds *limit.Bounds) bool {
	return len(ts.list) >= bounds.Timers || ts.bytes >= limit.TimerBytes
}

// next is zero if there is no timer.
func (ts *timerSet) next() time.Time {
	if len(ts.list) == 0 {
		return time.Time{}
	}
	return ts.list[0].At
}

func (ts *timerSet) due(now time.Time, most int) (due []*timer) {
	for _, t := range ts.list {
		if t.At.After(now) || len(due) == most {
			break
		}
		due = append(due, t)
	}
	return due
}

func (a *Agent) timersDue() bool {
	next := a.timers.next()
	return !next.IsZero() && a.engine.ReachedWall(a, next)
}

// changeTimer sets or cancels a timer, once the run is applied.
func (r *Run) changeTimer(name string, t wire.Timer) {
	if !t.At.IsZero() {
		t.ID, t.Set = cmp.Or(t.ID, stream.DerivedID(r.env.StepID, "timer "+name)), r.env.Now
	}
	r.changes = append(r.changes, timer{name, t})
	put(&r.changed, name, true)
	r.bytes += len(t.Body)
}

// putOff turns a delayed message into a timer, under a name that no step can use.
func (r *Run) putOff(b *router.Batch, m *router.Message) *fault.Error {
	if r.env.TimersFull {
		return r.overloaded(m, fault.New(fault.Overloaded, "agent %q has its limit of %d timers and delayed messages, or %d MiB in them",
			r.Agent, limit.Timers, limit.TimerBytes>>20))
	}
	t := wire.Timer{At: m.DueAt(), From: b.From, Body: m.Body, Traceparent: m.Traceparent, Key: m.Key}
	if m.Key != "" {
		t.ID = string(r.env.StepID[:])
	}
	if m.Provenance != nil {
		t.From = cmp.Or(m.Provenance.From, t.From)
	}
	// Not by the step's ID, which a key that has expired would give to a second message.
	name := stream.MessageID(b.Stream, m.Seq)
	r.changeTimer("\x00"+string(name[:]), t)
	return nil
}

// fire runs a timer's step, unless an earlier step of this run has cancelled it.
func (r *Run) fire(t *timer) router.Result {
	if r.changed[t.name] {
		return router.Result{}
	}
	r.changeTimer(t.name, wire.Timer{})
	kind, msg := r.code.Kind, t.message(r.Agent)
	if t.name == recoveryTimer {
		kind, msg = r.recoveryAction(t)
	}
	msg.Traceparent = t.Traceparent
	r.env.StepID = r.storedID(t.ID, t.Serial)
	_, err := r.handle(kind, &msg, true)
	return router.Result{Fault: err}
}

func (a *Agent) applyTimers(r *Run) {
	for i, t := range r.timers[:min(len(r.timers), len(r.results))] {
		switch err := r.results[i].Fault; {
		case t.name == recoveryTimer && err != nil:
			a.giveUp(err)
		case t.name == recoveryTimer:
			a.header.Recoveries = 0
		case err != nil:
			a.keepLetter(a.timerLetter(t, err))
			a.voidKey(t.Key)
		}
	}
	for _, t := range r.changes {
		a.setTimer(t.name, t.Timer)
	}
	if len(r.changes) > 0 {
		a.durability.SaveHeader()
	}
}

// voidKey frees the key of a delayed message that has failed, so that it can be sent again.
func (a *Agent) voidKey(key string) {
	if keyed, found := a.keys.Get(key); found {
		keyed.Void = true
		a.keys.Set(key, keyed)
		a.note(wire.KeyPart, key)
	}
}

func (a *Agent) setTimer(name string, t wire.Timer) {
	a.header.Notices++
	t.Serial = a.header.Notices
	a.replaceTimer(name, t)
}

func (a *Agent) replaceTimer(name string, t wire.Timer) {
	if old := a.timers.byName[name]; old != nil && old.ID != t.ID {
		a.dropFailure(old.ID)
	}
	a.timers.set(name, t)
	a.note(wire.TimerPart, name)
}
