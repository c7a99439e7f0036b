package sim

import (
	"maps"
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/site"
	"github.com/fpnode/fpnode/router"
	"github.com/fpnode/fpnode/spec"
)

// patience is how long a healed cluster has to finish its work.
const patience = 5 * time.Minute

// heal ends every fault, and then requires that all work ends, and ends right.
func (w *world) heal() {
	w.release()
	healthy := newNetwork()
	healthy.frames = w.frames
	w.network = healthy
	latest := slices.MaxFunc(w.peers, func(a, b *peer) int { return int(a.skewMax - b.skewMax) }).skewMax
	for _, p := range w.peers {
		if p.up() && p.plain {
			p.crash(true)
		}
		if p.plain, p.slow = false, 0; !p.up() {
			p.start()
		}
		p.setSkew(latest)
	}
	w.gossip()
	for _, p := range w.peers {
		w.after(p.thaw-w.now, w.watchLinks)
	}

	w.quiesce()
	for _, name := range slices.Sorted(maps.Keys(w.stored)) {
		w.visit(name)
	}
	w.quiesce()

	held := 0
	for _, p := range w.peers {
		held += p.site.Stats().Held + p.site.Stats().Outbox
	}
	messages := make([]*spec.Message, len(w.sent))
	for i, m := range w.sent {
		// What a memory agent has yet to send dies with it.
		m.Returned = m.Returned || w.protection[m.sender] == agentrt.Memory && len(m.Effects) == 0
		messages[i] = &m.Message
	}
	w.fail(spec.CheckHealed(messages, held))
	w.checkLinearizable()
}

// quiesce runs until every call is answered and no frame has been sent for
// longer than anything is kept.
func (w *world) quiesce() {
	start, quiet := w.now, 2*w.timing.Mark+w.timing.Hold
	for w.violation == nil && (len(w.calls) > 0 || w.now < max(start, w.lastFrame)+quiet) {
		if w.now > start+patience {
			w.failf("settles", "%v after healing, %d calls wait and the last frame is %v old", patience, len(w.calls), w.now-w.lastFrame)
		}
		w.runFor(time.Second)
	}
}

// visit requires that every peer reaches an agent, and finds all its steps, or
// else that all agree that there is none and that the name is free.
func (w *world) visit(name string) {
	var first *site.Result
	for _, p := range w.peers {
		r := w.await(w.request(p, site.Request{Name: name, Body: []byte("total")}, time.Minute, ""))
		if first == nil {
			first = r
		}
		switch {
		case r == nil:
			return
		case r.Fault != nil && r.Fault.Code != fault.UnknownAgent && r.Fault.Code != fault.AgentLost:
			w.failf("delivers", "after healing, peer %s cannot reach agent %s: %v", p.name, name, r.Fault)
		case (r.Fault == nil) != (first.Fault == nil) || string(r.Reply) != string(first.Reply):
			w.failf("delivers", "after healing, peers disagree about agent %s", name)
		}
	}
	if first.Fault != nil {
		spawn := site.Request{Op: router.OpSpawn, Name: name}
		spawn.Spec.Kind, spawn.Spec.Protect = ledgerKind, w.protection[name]
		// The spawn may finish an earlier one instead, and then find the name taken.
		if r := w.await(w.request(w.peers[0], spawn, time.Minute, "")); r != nil && r.Fault != nil && r.Fault.Code != fault.NameTaken {
			w.failf("delivers", "after healing, the name %s cannot be used: %v", name, r.Fault)
		} else if r := w.await(w.request(w.peers[0], site.Request{Op: router.OpLocate, Name: name}, time.Minute, "")); r != nil && r.Fault != nil {
			w.failf("delivers", "after healing, the name %s is neither free nor in use: %v", name, r.Fault)
		}
		return
	}
	if want := len(w.effects(name)); !w.mortal[name] && string(first.Reply) != strconv.Itoa(want) {
		w.failf("state-is-kept", "agent %s committed %d steps, but has %s", name, want, first.Reply)
	}
}

// await returns a call's result, or nil if the run has failed.
func (w *world) await(c *call) *site.Result {
	if !w.runUntil(patience, func() bool { return c.result != nil }) {
		w.failf("settles", "a call at peer %s about agent %s was never answered", c.peer.name, c.Name)
		return nil
	}
	return c.result
}

func (w *world) effects(name string) (messages []*message) {
	for _, m := range w.sent {
		if m.agent == name && len(m.Effects) > 0 {
			messages = append(messages, m)
		}
	}
	return messages
}

// counter is the sequential specification of one life of a ledger.
var counter = porcupine.Model{
	Init: func() any { return 0 },
	Step: func(state, _, output any) (bool, any) {
		total, _ := state.(int)
		return output == total+1, total + 1
	},
}

// checkLinearizable requires that the order of each life's steps agrees with
// when their callers began and were answered.
func (w *world) checkLinearizable() {
	lives := map[string][]porcupine.Operation{}
	for _, m := range w.sent {
		if len(m.Effects) == 0 {
			continue
		}
		op := porcupine.Operation{Call: int64(m.called), Return: math.MaxInt64, Output: m.Effects[0].Step}
		if m.Receipted {
			op.Return = int64(m.answered)
		}
		lives[m.Effects[0].Life] = append(lives[m.Effects[0].Life], op)
	}
	for _, life := range slices.Sorted(maps.Keys(lives)) {
		if !porcupine.CheckOperations(counter, lives[life]) {
			w.failf("linearizable", "the %d steps of life %s fit no order of their calls", len(lives[life]), life)
		}
	}
}
