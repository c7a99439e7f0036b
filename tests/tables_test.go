package tests

import (
	"fmt"
	"slices"
	"testing"
)

func TestTablesAreThePapersAfterEveryMove(t *testing.T) {
	t.Parallel()
	const n, moves = 3, 40
	random := newRandom(t)
	c := startCluster(t, 8, "--inform", "off")
	origin := pick(random, c.peers)
	origin.spawn("x", "counter")

	var backups []string
	for _, backup := range origin.tables("x").Pres {
		backups = append(backups, backup.Site)
	}
	if distinct := slices.Compact(slices.Sorted(slices.Values(backups))); len(distinct) != n || slices.Contains(backups, origin.name) {
		t.Fatalf("the backups of an agent on %s are %v, want %d other peers", origin, backups, n)
	}
	paper := newModel(origin.name, backups)
	awaitTables(c, paper)

	acks := map[*peer]int{}
	for _, p := range c.peers {
		acks[p] = p.stat("acks_sent")
	}
	for move := range moves {
		to := pick(random, except(c.peers, c.named(paper.host)))
		// A return to a remembered site is the delicate case, so it is not left to chance.
		if move%4 == 3 {
			to = c.named(pick(random, paper.sites[paper.host].Pres).Site)
		}
		moved := pick(random, c.peers).move("x", to)
		paper.move(to.name)
		if want := paper.sites[to.name].Mob; moved.Counter != want {
			t.Fatalf("move %d, to %s, gave the counter %d, want %d", move, to, moved.Counter, want)
		}
		awaitTables(c, paper)

		acks[to] += n
		for _, p := range c.peers {
			if got := p.stat("acks_sent"); got != acks[p] {
				t.Fatalf("after move %d, to %s, %s has sent %d acks, want %d", move, to, p, got, acks[p])
			}
		}
	}
}

// awaitTables waits for the acks of a move to be stored and confirmed.
func awaitTables(c *cluster, paper *model) {
	c.t.Helper()
	c.awaitEach(func(p *peer) error {
		got := p.tables("x")
		want, involved := paper.tablesAt(p.name)
		// Printing makes an empty list equal to an absent one.
		if (involved || got.hasEntry()) && fmt.Sprint(got) != fmt.Sprint(want) {
			return fmt.Errorf("with the agent on %s, %s has\n%+v, but the paper has\n%+v", paper.host, p, got, want)
		}
		return nil
	})
}

// model is figure 5.2 of the paper, run to rest after each move. It shares no
// code with the product.
type model struct {
	n    int
	host string
	// sites has the origin, the backups and every site visited since.
	sites map[string]*tables
	// bystander is the initial location table of all other sites.
	bystander []entry
}

// newModel is the initial configuration of section 5.3.
func newModel(origin string, backups []string) *model {
	n := len(backups)
	stays := []entry{{Site: origin, Counter: n + 1}}
	for i, backup := range backups {
		stays = append(stays, entry{Site: backup, Counter: n - i})
	}
	m := &model{n: n, host: origin, bystander: stays[:n], sites: map[string]*tables{}}
	for i, stay := range stays {
		m.sites[stay.Site] = &tables{Mob: stay.Counter, Loc: stays[:i]}
	}
	m.sites[origin].Present, m.sites[origin].Pres = true, stays[1:]
	return m
}

func (m *model) tablesAt(site string) (_ tables, involved bool) {
	if t := m.sites[site]; t != nil {
		return *t, true
	}
	return tables{Loc: m.bystander}, false
}

func (m *model) move(to string) {
	// migrate_agent
	source := m.sites[m.host]
	left, memory := entry{Site: m.host, Counter: source.Mob}, source.Pres
	source.Present, source.Pres = false, nil

	// receive_agent
	memory = m.add(left, withoutSite(to, memory))
	m.host, m.sites[to] = to, &tables{Present: true, Mob: left.Counter + 1, Pres: memory}

	// send_ack and receive_ack
	for _, remembered := range memory {
		site := m.sites[remembered.Site]
		site.Loc = m.add(entry{Site: to, Counter: left.Counter + 1}, site.Loc)
	}
}

// add is the paper's for an entry newer than all others, as each is at rest.
func (m *model) add(e entry, memory []entry) []entry {
	memory = append([]entry{e}, withoutSite(e.Site, memory)...)
	return memory[:min(m.n, len(memory))]
}

func withoutSite(site string, memory []entry) []entry {
	return slices.DeleteFunc(slices.Clone(memory), func(e entry) bool { return e.Site == site })
}
