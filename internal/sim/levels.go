package sim

import (
	"slices"
	"strings"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/internal/site"
	"github.com/fpnode/fpnode/internal/wire"
)

// levels is what the oracle knows of the orders to change the levels of agents.
type levels struct {
	// wanted has every level that each name was ordered to take.
	wanted map[string][]agentrt.Protection
	// unsettled counts a name's orders that may yet take effect.
	unsettled map[string]int
	// promised is the answer to the last order for a birth, if that succeeded with no other about.
	promised map[birth]*wire.Info
	// largestGroup is the most peers that any spawn or order has asked for.
	largestGroup int
}

func newLevels() levels {
	return levels{wanted: map[string][]agentrt.Protection{}, unsettled: map[string]int{}, promised: map[birth]*wire.Info{}}
}

// protection reads the options that a spawn and a change of level share.
func (c *command) protection(level string) agentrt.Spec {
	return agentrt.Spec{
		Protect: agentrt.Protection(level),
		Guards:  int(c.number("guards", "0", 0, 16)), Replicas: int(c.number("replicas", "0", 0, 7)),
		Witnesses: strings.FieldsFunc(c.option("witness", ""), func(r rune) bool { return r == ',' }),
	}
}

func (c *command) protect() { c.call(site.Protect{Spec: c.protection(c.arg(2))}) }

// mayHaveBeen reports whether an agent of a name may ever have had one of some levels.
func (w *world) mayHaveBeen(name string, some ...agentrt.Protection) bool {
	had := func(level agentrt.Protection) bool { return slices.Contains(some, level) }
	return had(w.specs[name].Protect) || slices.ContainsFunc(w.wanted[name], had)
}

func (w *world) mayHaveReplicas(name string) bool {
	return w.mayHaveBeen(name, agentrt.Guarded, agentrt.Quorum)
}

func (w *world) needGroup(spec agentrt.Spec) {
	if spec.Protect.Replicated() {
		w.largestGroup = max(w.largestGroup, spec.Replicas, spec.Guards+1, 3)
	}
}

// orderLevel follows an order to change the level, as it is given.
func (w *world) orderLevel(name string, spec agentrt.Spec) {
	w.wanted[name] = append(w.wanted[name], spec.Protect)
	w.needGroup(spec)
	w.unsettled[name]++
	for b := range w.promised {
		if b.name == name {
			delete(w.promised, b)
		}
	}
}

// settleLevel follows its answer. One that has none, or is in doubt, may take effect at any time.
func (w *world) settleLevel(c *call) {
	r, level := c.result, c.Op.(site.Protect).Spec.Protect
	if r.Fault != nil && inDoubt(r.Fault) {
		return
	}
	w.unsettled[c.Name]--
	switch alone := c.orders == len(w.wanted[c.Name]) && c.unsettled == 1; {
	case r.Fault != nil:
	case r.Agent.Protect != level:
		w.failf("level-holds", "agent %s was to be %s, but answered that it is %s", c.Name, level, r.Agent.Protect)
	case alone:
		w.promised[birth{c.Name, r.Agent.Counter.Birth}] = r.Agent
	}
}

// checkLevel is for a step that is about to run, or for an agent at rest. A deposed host may
// still run steps in an earlier stay, which never commit.
func (w *world) checkLevel(name string, stay addmemory.Counter, level agentrt.Protection) {
	promised := w.promised[birth{name, stay.Birth}]
	if promised != nil && !promised.Counter.After(stay) && promised.Protect != level && !w.damaged[name] {
		w.failf("level-holds", "agent %s was made %s, but is %s", name, promised.Protect, level)
	}
}

// checkHealedLevel requires that an agent has its level, and no replica but those of its group.
func (w *world) checkHealedLevel(name string) {
	for _, host := range w.peers {
		info, hosted := site.HostedIn(name, host.record(name))
		if !hosted || info.Leaving || len(w.wanted[name]) == 0 {
			continue
		}
		w.checkLevel(name, info.Counter, info.Protect)
		for _, p := range w.peers {
			member := p == host && info.Protect.Replicated() || slices.Contains(info.Witnesses, p.id)
			kept := member || p == host && info.Protect == agentrt.Disk
			if p.record(name).Replica != nil && !member || p.storesParts(name, info.Counter.Birth) && !kept {
				w.failf("forgets", "after healing, peer %s keeps a copy of %s agent %s", p.name, info.Protect, name)
			}
		}
	}
}

func (p *peer) storesParts(name string, birth uint64) (found bool) {
	_ = p.disk.Scan(wire.PartsPrefix(name, birth), nil, func(_, _ []byte) bool {
		found = true
		return false
	})
	return found
}

// onlyCopyAmong reports whether a replica is of a stay that is yet to reach any member but some.
// That is so for a moment after an agent has gained a group.
func (w *world) onlyCopyAmong(name string, r *wire.Replica, some []*peer) bool {
	return len(w.wanted[name]) > 0 && !r.Established && !slices.ContainsFunc(w.peers, func(p *peer) bool {
		other := w.stored[name][p]
		return !slices.Contains(some, p) && other != nil && other.Replica != nil && other.Replica.Stay.Counter == r.Stay.Counter
	})
}

// changeLevel gives an agent other levels, while it has work and its peers fail.
func (g *generator) changeLevel() {
	agent := g.agent()
	for range 1 + g.IntN(3) {
		level := pick(g, "disk", "disk", "guarded", "guarded guards=1", "quorum", "quorum", "quorum witness="+g.peer(), "quorum replicas=5")
		// Less is checked of an agent that may have been lost.
		if !slices.Contains(lasting, agent) && g.IntN(4) == 0 || g.IntN(24) == 0 {
			level = "memory"
		}
		g.line("send %s %s %s %s %s", g.peer(), agent, g.id(), pick(g, "", "send:"+g.agent(), "after:1:20ms", "checkpoint"), g.manner())
		g.line("protect %s %s %s", g.peer(), agent, level)
		for range g.IntN(4) {
			g.line("wait %v", g.span(pick(g, 5*time.Millisecond, 20*time.Millisecond, time.Second)))
			pick(g, g.crash, g.crash, g.pause, g.partition, g.burst,
				func() { g.line("move %s %s %s", g.peer(), agent, g.peer()) }, func() { g.line("send %s %s %s", g.peer(), agent, g.id()) })()
		}
		g.wait()
	}
}
