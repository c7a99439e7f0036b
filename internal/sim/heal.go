package sim

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/directory/registry"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/internal/site"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/spec"
)

// patience is how long a healed cluster has to finish its work.
const patience = 5 * time.Minute

// heal ends every fault, and then requires that all work ends, and ends right.
func (w *world) heal() {
	w.release()
	w.outage = 0
	healthy := newNetwork()
	healthy.frames = w.frames
	w.network = healthy
	latest := slices.MaxFunc(w.peers, func(a, b *peer) int { return int(a.skewMax - b.skewMax) }).skewMax
	for _, p := range w.peers {
		if p.up() && p.plain {
			p.crash(true)
		}
		p.volume.space, p.volume.stallEnds = members.Disk{}, 0
		if p.plain, p.full, p.slow = false, false, 0; !p.up() {
			p.start()
		}
		p.setSkew(latest)
		p.step(site.SetPhase(members.Serving))
	}
	// A protected agent can be spawned only on enough peers.
	for _, spec := range w.specs {
		w.needGroup(spec)
	}
	for len(w.peers) < w.largestGroup {
		w.join(w.peers[0])
		w.peers[len(w.peers)-1].setSkew(latest)
	}
	w.gossip()
	for _, p := range w.peers {
		w.after(p.thaw-w.now, w.watchLinks)
	}

	w.runFor(2 * time.Minute)
	w.recoverAll()
	w.dropLetters()
	w.finishJourneys()
	w.quiesce()
	w.closeRisks()
	w.runFor(time.Millisecond)
	for _, name := range slices.Sorted(maps.Keys(w.stored)) {
		if kind := w.specs[name].Kind; kind == "" || kind == ledgerKind {
			w.visit(name)
		}
	}
	w.quiesce()
	for _, name := range slices.Sorted(maps.Keys(w.stored)) {
		w.checkHealedGroup(name)
		w.checkHealedLevel(name)
	}

	held := 0
	for _, p := range w.peers {
		w.checkIdleFigures(p)
		held += p.site.Stats().Held + p.site.Stats().Outbox
	}
	var messages []*spec.Message
	for _, m := range w.sent {
		// What a memory agent has yet to do dies with it.
		volatile := w.mayHaveBeen(m.sender, agentrt.Memory) || w.mayHaveBeen(m.agent, agentrt.Memory) && m.Stream == ""
		m.Returned = m.Returned || (volatile || m.forsaken) && len(m.Effects) == 0
		if !w.exempt(m) {
			messages = append(messages, w.ordered(m))
		}
	}
	w.fail(spec.CheckHealed(messages, held))
	w.checkLinearizable()
	w.clearOut()
}

// clearOut stops every agent, and requires that nothing of them is left, on disk
// or in memory.
func (w *world) clearOut() {
	if w.inform == registry.InformOff || w.violation != nil {
		return
	}
	for _, name := range slices.Sorted(maps.Keys(w.stored)) {
		w.ask(w.peers[0], site.Request{Name: name, Op: site.Stop{}})
	}
	var left string
	for wait := time.Minute; wait < 100*time.Hour; wait *= 2 {
		if w.runFor(wait); w.violation != nil {
			return
		}
		if left = w.leftover(); left == "" {
			return
		}
	}
	w.failf("forgets", "long after every agent has stopped, %s", left)
}

func (w *world) leftover() string {
	for _, p := range w.peers {
		for _, key := range slices.Sorted(maps.Keys(p.disk)) {
			if !strings.ContainsAny(key[:1], wire.StateKey+wire.ViewsKey+wire.LetterPrefix+wire.ProgressKey(0)[:1]) {
				return fmt.Sprintf("peer %s stores the key %q", p.name, key)
			}
		}
		if resident := p.site.Stats().Resident; resident > 0 {
			return fmt.Sprintf("peer %s has %d names in memory", p.name, resident)
		}
	}
	return ""
}

// quiesce runs until every call is answered and, for longer than anything is kept,
// no frame has been sent but the ever rarer ones that review a pointer.
func (w *world) quiesce() {
	start, quiet := w.now, 2*w.timing.Mark+w.timing.Keep
	for w.violation == nil && (len(w.calls) > 0 || w.now < max(start, w.lastFrame)+quiet) {
		if w.now > start+patience+2*time.Minute {
			w.failf("settles", "%v after healing, %d calls wait and the last frame is %v old", patience, len(w.calls), w.now-w.lastFrame)
		}
		w.runFor(time.Second)
	}
}

// visit requires that every peer reaches an agent, and finds all its steps, or
// else that all agree that there is none and that the name is free.
func (w *world) visit(name string) {
	var first *engine.Result
	total := site.Request{Name: name, Op: &site.Send{Body: []byte("total")}}
	for _, p := range w.peers {
		r := w.ask(p, total)
		// Without inform, it can take a message to bring an end to the registrars. If the
		// last host has left, nobody can vouch that this message did not run.
		if first == nil && r != nil && r.Fault != nil && r.Fault.Code == fault.OutcomeUnknown && w.inform == registry.InformOff && w.damaged[name] {
			r = w.ask(p, total)
		}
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
		spawn := site.Request{Name: name, Op: site.Spawn{Spec: w.spec(name, agentrt.Spec{})}}
		// The spawn may finish an earlier one instead, and then find the name taken.
		if r := w.ask(w.peers[0], spawn); r != nil && r.Fault != nil && r.Fault.Code != fault.NameTaken {
			w.failf("delivers", "after healing, the name %s cannot be used: %v", name, r.Fault)
		} else if r := w.ask(w.peers[0], site.Request{Name: name, Op: site.Locate{}}); r != nil && r.Fault != nil {
			w.failf("delivers", "after healing, the name %s is neither free nor in use: %v", name, r.Fault)
		}
		return
	}
	// One side of a fork, or the majority that a forced recovery did without, may have
	// stopped the agent and been forgotten before it told anyone.
	forked := w.damaged[name] && w.mayHaveReplicas(name) && len(w.everyone) > len(w.peers)
	r := w.ask(w.peers[0], site.Request{Name: name, Op: site.Locate{}})
	if r != nil && r.Agent != nil && w.ended[birth{name, r.Agent.Counter.Birth}] && !forked {
		w.failf("stays-stopped", "agent %s was stopped or lost, and is back", name)
	}
	if w.damaged[name] {
		// From here on, it is held to every promise again.
		for _, p := range w.peers {
			w.ask(p, site.Request{Name: name, Op: &site.Send{Body: []byte("after-" + name + "-" + p.name)}})
		}
	} else if want := w.effects(name); !w.mortal[name] && string(first.Reply) != strconv.Itoa(want) {
		w.failf("state-is-kept", "agent %s committed %d steps, but has %s", name, want, first.Reply)
	}
}

// ask makes a call, and returns its result, or nil if the run has failed.
func (w *world) ask(p *peer, r site.Request) *engine.Result {
	c := w.request(p, r, time.Minute, "")
	if !w.runUntil(patience, func() bool { return c.result != nil }) {
		w.failf("settles", "a call at peer %s about agent %s was never answered", c.peer.name, c.Name)
		return nil
	}
	return c.result
}

func (w *world) effects(name string) (count int) {
	for _, m := range w.sent {
		if m.agent == name {
			count += len(m.Effects)
		}
	}
	return count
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
		for i := 0; i < len(m.Effects) && !w.damaged[m.agent]; i++ {
			op := porcupine.Operation{Call: int64(m.called), Return: math.MaxInt64, Output: m.Effects[i].Step}
			if m.Receipted {
				op.Return = int64(m.answered)
			}
			lives[m.Effects[i].Life] = append(lives[m.Effects[i].Life], op)
		}
	}
	for _, life := range slices.Sorted(maps.Keys(lives)) {
		if !porcupine.CheckOperations(counter, lives[life]) {
			w.failf("linearizable", "the %d steps of life %s fit no order of their calls", len(lives[life]), life)
		}
	}
}
