package sim

import (
	"math/rand/v2"
	"time"
)

// groupActions returns what now and then adds an action on groups to a script. It has dice of its
// own, so the other lines of a seed's script do not depend on it.
func (g *generator) groupActions(seed uint64) (maybe func()) {
	own := rand.New(rand.NewPCG(seed, 7))
	spawns, changes := []int{0, 2, 6}[own.IntN(3)], []int{0, 3, 10}[own.IntN(3)]
	return func() {
		shared := g.Rand
		g.Rand = own
		if g.IntN(100) < spawns {
			g.spawnShort()
		}
		if g.IntN(100) < changes {
			g.changeLevel()
		}
		g.Rand = shared
	}
}

// spawnShort starts a protected agent, in one of the three ways, just after a peer has failed or
// long after. It then meddles with the agent before that peer is back.
func (g *generator) spawnShort() {
	if !g.level.Protect.Replicated() {
		return
	}
	down, origin, agent := g.peer(), g.peer(), pick(g, "t", "t", "u", "v")
	if agent == "t" {
		g.line("stop %s t", g.peer())
		g.line("wait %v", g.span(time.Second))
	}
	g.line("%s", pick(g, "crash "+down, "shutdown "+down, "pause "+down+" 4s"))
	g.wait()
	switch way := g.IntN(3); {
	case way == 0 || agent != "t":
		g.line("spawn %s %s %s", origin, agent, g.level.options())
	case way == 1:
		g.line("send %s t %s spawn=true", origin, g.id())
	default:
		g.line("send %s %s %s spawn:t", origin, pick(g, lasting...), g.id())
	}
	for range g.IntN(5) {
		g.line("wait %v", g.span(pick(g, 50*time.Millisecond, 2*time.Second)))
		g.line("%s", pick(g, "send "+g.peer()+" "+agent+" "+g.id(), "send "+origin+" "+agent+" "+g.id(), "spawn "+g.peer()+" "+agent,
			"move "+origin+" "+agent+" "+g.peer(), "stop "+g.peer()+" "+agent, "crash "+origin, "drain "+origin))
	}
	g.line("restart %s", down)
	g.wait()
	g.line("restart %s", origin)
}
