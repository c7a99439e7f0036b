package race

import (
	"slices"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/internal/replica/protect"
)

// automaton is the states and transitions of single sites, found as a race needs
// them. Each transition runs the real code once, however many runs contain it.
type automaton struct {
	race     *Race
	sets     *sets
	nodes    catalogue[*node]
	phases   catalogue[phase]
	packets  catalogue[packet]
	facts    catalogue[fact]
	closures map[situation]*closure
	// pass numbers the closures, to mark the nodes that each has reached.
	pass uint32
	// spare is the last machine that ran. Most inputs leave it at the same node.
	spare   *machine
	spareAt *node
}

// node is a state of one site. A member cannot be cloned, so it is rebuilt from
// the inputs that first led to it.
type node struct {
	site    addmemory.Site
	parent  *node
	input   input
	phase   id
	enabled []input
	edges   map[input]edge
	pass    uint32
}

// effects is packets, by the site that they are for, and then facts.
type effects [raceSites + 1]set

const history = raceSites

type edge struct {
	to id
	effects
	decided bool
}

// situation is the nodes that a site may be in, and the packets that it may get.
type situation struct {
	nodes, inbox set
	// spent has a bit for each action that the run may take no more.
	spent uint8
}

// closure is all that a site can do in a situation without a turn, and its turns.
type closure struct {
	nodes set
	effects
	turns []turn
}

// turn is all the inputs of one kind that lead to one phase. An input needs a turn
// if it changes the phase, or if the race bounds it.
type turn struct {
	phase id
	nodes set
	effects
	// input is one of them, and decided is as for its edge.
	input   input
	decided bool
}

func (a *automaton) merge(into, more *effects) {
	for i := range into {
		into[i] = a.sets.union(into[i], more[i])
	}
}

func (a *automaton) rebuild(n *node) *machine {
	if n.parent == nil {
		return newMachine(a.race, n.site)
	}
	m := a.rebuild(n.parent)
	m.take(a.race, n.input, a.packets.values)
	return m
}

// record numbers what a machine has just done, and the state that it is in.
func (a *automaton) record(m *machine, parent *node, in input) edge {
	n, e := &node{site: m.self.Site, parent: parent, input: in}, edge{decided: m.decided}
	for _, p := range m.sent {
		e.effects[p.to-1] = a.sets.union(e.effects[p.to-1], a.sets.of(a.packets.intern(p, p.identity()...)))
	}
	for _, f := range m.facts() {
		e.effects[history] = a.sets.union(e.effects[history], a.sets.of(a.facts.intern(f, &f)))
	}
	if e.to = a.nodes.intern(n, m.identity()...); a.nodes.values[e.to] == n {
		n.enabled, n.phase, n.edges = m.enabled(a.race), a.phases.intern(m.phase(), m.phase()), map[input]edge{}
	}
	return e
}

func (a *automaton) follow(n *node, in input) edge {
	e, known := n.edges[in]
	if !known {
		if a.spareAt != n {
			a.spare = a.rebuild(n)
		}
		a.spare.take(a.race, in, a.packets.values)
		e = a.record(a.spare, n, in)
		n.edges[in], a.spareAt = e, a.nodes.values[e.to]
	}
	return e
}

func (a *automaton) receptions(inbox set) (inputs []input) {
	for _, p := range a.sets.members(inbox) {
		inputs = append(inputs, input{receive, p})
		if _, isPrepare := a.packets.values[p].message.(*protect.Prepare); isPrepare {
			inputs = append(inputs, input{receiveSuspecting, p})
		}
	}
	return inputs
}

func (a *automaton) close(s situation) *closure {
	if c := a.closures[s]; c != nil {
		return c
	}
	c, reached, receptions := &closure{}, slices.Clone(a.sets.members(s.nodes)), a.receptions(s.inbox)
	a.pass++
	for _, n := range reached {
		a.nodes.values[n].pass = a.pass
	}
	var targets [][]id
	try := func(from *node, in input) {
		e := a.follow(from, in)
		to := a.nodes.values[e.to]
		if in.action >= receive && to.phase == from.phase {
			if a.merge(&c.effects, &e.effects); to.pass != a.pass {
				to.pass, reached = a.pass, append(reached, e.to)
			}
			return
		}
		at := slices.IndexFunc(c.turns, func(t turn) bool {
			return t.phase == to.phase && min(t.input.action, receive) == min(in.action, receive) && t.decided == e.decided
		})
		if at < 0 {
			at, targets, c.turns = len(targets), append(targets, nil), append(c.turns, turn{phase: to.phase, input: in, decided: e.decided})
		}
		targets[at] = append(targets[at], e.to)
		a.merge(&c.turns[at].effects, &e.effects)
	}
	for done := 0; done < len(reached); {
		from := a.nodes.values[reached[done]]
		done++
		for _, in := range from.enabled {
			if s.spent>>in.action&1 == 0 {
				try(from, in)
			}
		}
		for _, in := range receptions {
			try(from, in)
		}
	}
	for i := range c.turns {
		c.turns[i].nodes = a.sets.of(targets[i]...)
	}
	c.nodes = a.sets.of(reached...)
	a.closures[s], a.closures[situation{c.nodes, s.inbox, s.spent}] = c, c
	return c
}
