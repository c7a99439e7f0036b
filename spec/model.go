package spec

import (
	"fmt"
	"slices"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
)

// state is a configuration of the paper's abstract machine. Sites are numbered
// from 1, and site 1 is the origin.
//
// A frame, once sent, stays in the network for ever, and may be received at any
// time or never: that is every loss, repeat and reordering at once. Sending
// early therefore loses no behaviour, so each pending ack is sent as soon as it
// can be.
type state struct {
	tables []directory.Tables
	// path is the site of each stay after the first.
	path    []addmemory.Site
	images  []Transit
	acks    []ackFrame
	informs []informFrame
}

type ackFrame struct {
	to  addmemory.Site
	ack addmemory.Entry
	// received also means that its confirmation is in the network.
	received bool
}

type informFrame struct {
	to     addmemory.Site
	memory addmemory.Memory
}

// rule is one transition, kept small because every state remembers one.
type rule struct {
	name     uint8
	from, to uint8
	moves    uint8
}

const (
	migrateAgent uint8 = iota
	receiveAgent
	receiveAck
	confirmAck
	inform
	receiveInform
)

func (r rule) String() string {
	return fmt.Sprintf([...]string{
		migrateAgent:  "migrate_agent: site %d sends the agent to %d, from counter %d",
		receiveAgent:  "receive_agent: site %[2]d gets the agent that left %[1]d at counter %[3]d",
		receiveAck:    "receive_ack: site %[2]d gets ack(%[1]d, %[3]d)",
		confirmAck:    "confirm_ack: site %d hears that %d has its ack for counter %d",
		inform:        "inform: site %d sends %d its position, at counter %d",
		receiveInform: "receive_inform: site %[2]d gets the inform of %[1]d at counter %[3]d",
	}[r.name], r.from, r.to, r.moves)
}

func newRule(name uint8, stay addmemory.Entry, to addmemory.Site) rule {
	return rule{name, uint8(stay.Site), uint8(to), uint8(stay.Counter.Moves)}
}

func (m Model) self(site addmemory.Site) directory.Self { return directory.Self{Site: site, N: m.N} }

func (m Model) claim() directory.Claim {
	claim := directory.Claim{Birth: 1, Origin: 1}
	for site := 2; site <= min(m.N+1, m.Sites); site++ {
		claim.Backups = append(claim.Backups, addmemory.Site(site))
	}
	return claim
}

// initial gives an entry to the origin, to the backups, and to every other site
// but the last, which stands for those that have never heard of the agent.
func (m Model) initial() *state {
	claim := m.claim()
	s := &state{tables: make([]directory.Tables, m.Sites)}
	s.tables[0].Create(m.self(1), claim)
	for site := 2; site <= max(m.Sites-1, len(claim.Backups)+1); site++ {
		s.tables[site-1].ReceiveInform(m.self(addmemory.Site(site)), claim.Initial(m.N))
	}
	return s
}

// fire is the state after change has been applied to one site's tables.
func (m Model) fire(s *state, site addmemory.Site, change func(next *state, t *directory.Tables)) *state {
	next := *s
	next.tables = slices.Clone(s.tables)
	t := &next.tables[site-1]
	change(&next, t)
	for _, e := range t.Ack {
		frame := ackFrame{to: e.Site, ack: t.SendAck(m.self(site))}
		if !slices.ContainsFunc(next.acks, func(f ackFrame) bool { return f.to == frame.to && f.ack == frame.ack }) {
			next.acks = append(slices.Clip(next.acks), frame)
		}
	}
	return &next
}

// successors visits each rule that can fire, with the state after it.
func (m Model) successors(s *state, visit func(rule, *state)) {
	for i := range s.tables {
		if s.tables[i].Present {
			m.hostRules(s, addmemory.Site(i+1), visit)
		}
	}
	for _, f := range s.images {
		visit(newRule(receiveAgent, f.From, f.To), m.fire(s, f.To, func(_ *state, t *directory.Tables) {
			t.ReceiveAgent(m.self(f.To), f.Migration)
		}))
	}
	for i, f := range s.acks {
		// Once the sender has moved on or been answered, a confirmation still must
		// not matter, so it stays possible.
		visit(newRule(receiveAck, f.ack, f.to), m.fire(s, f.to, func(next *state, t *directory.Tables) {
			t.ReceiveAck(m.self(f.to), f.ack)
			if !f.received {
				next.acks = slices.Clone(s.acks)
				next.acks[i].received = true
			}
		}))
		if f.received {
			visit(newRule(confirmAck, f.ack, f.to), m.fire(s, f.ack.Site, func(_ *state, t *directory.Tables) {
				t.ConfirmAck(f.to, f.ack.Counter)
			}))
		}
	}
	for _, f := range s.informs {
		visit(newRule(receiveInform, f.memory[0], f.to), m.fire(s, f.to, func(_ *state, t *directory.Tables) {
			t.ReceiveInform(m.self(f.to), f.memory)
		}))
	}
}

func (m Model) hostRules(s *state, host addmemory.Site, visit func(rule, *state)) {
	stay := addmemory.Entry{Site: host, Counter: s.tables[host-1].Mob}
	for to := addmemory.Site(1); int(to) <= m.Sites; to++ {
		if to != host && len(s.path) < m.Moves {
			visit(newRule(migrateAgent, stay, to), m.fire(s, host, func(next *state, t *directory.Tables) {
				next.images = append(slices.Clip(s.images), Transit{To: to, Migration: t.MigrateAgent(m.self(host))})
				next.path = append(slices.Clip(s.path), to)
			}))
		}
		if to != host && len(s.informs) < m.Informs {
			visit(newRule(inform, stay, to), m.fire(s, host, func(next *state, t *directory.Tables) {
				next.informs = append(slices.Clip(s.informs), informFrame{to, t.Inform(m.self(host))})
			}))
		}
	}
}

// appendKey appends what tells s from every other state.
func (s *state) appendKey(b []byte) []byte {
	memory := func(m addmemory.Memory) {
		for _, e := range m {
			b = append(b, byte(e.Site), byte(e.Counter.Moves))
		}
		b = append(b, 0)
	}
	for i := range s.tables {
		t := &s.tables[i]
		b = append(b, byte(t.Mob.Moves)<<1|bit(t.Present))
		memory(t.Loc)
		memory(t.Pres)
		memory(t.Ack)
	}
	for _, f := range s.images {
		b = append(b, byte(f.To), byte(f.From.Counter.Moves))
		memory(f.Memory)
	}
	b = append(b, 0)
	for _, f := range s.informs {
		b = append(b, byte(f.to))
		memory(f.memory)
	}
	b = append(b, 0)
	for _, f := range s.acks {
		b = append(b, byte(f.to)<<4|byte(f.ack.Site), byte(f.ack.Counter.Moves)<<1|bit(f.received))
	}
	return b
}

func bit(set bool) byte {
	if set {
		return 1
	}
	return 0
}

func (m Model) snapshot(s *state) *Snapshot {
	snapshot := &Snapshot{
		N: m.N, Initial: m.claim().Initial(m.N), InTransit: s.images, Overstrained: m.Failures >= m.N,
		Sites: make([]Site, m.Sites), History: map[addmemory.Counter]addmemory.Site{},
	}
	for i, t := range s.tables {
		snapshot.Sites[i] = Site{ID: addmemory.Site(i + 1), Tables: t}
	}
	for _, e := range snapshot.Initial {
		snapshot.History[e.Counter] = e.Site
	}
	for i, site := range s.path {
		snapshot.History[addmemory.Counter{Birth: 1, Moves: uint64(m.N + 2 + i)}] = site
	}
	return snapshot
}
