package tests

import (
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"testing"
)

// cluster is peers named p0, p1 and so on. They are killed when the test ends.
type cluster struct {
	t     testing.TB
	flags []string
	peers []*peer
	// program is that of each peer.
	program []string
}

// startCluster starts peers that all run with the flags, and have all met.
func startCluster(t testing.TB, size int, flags ...string) *cluster {
	t.Helper()
	c := &cluster{t: t, flags: flags}
	c.grow(size)
	c.awaitMembership()
	return c
}

// grow adds peers. They serve when it returns, but may not know each other yet.
func (c *cluster) grow(count int, extraFlags ...string) []*peer {
	c.t.Helper()
	first := len(c.peers)
	for range count {
		p := newPeer(c.t, fmt.Sprint("p", len(c.peers)), filepath.Join(c.t.TempDir(), "peer"))
		p.program = c.program
		flags := slices.Concat([]string{"--name", p.name}, c.flags, extraFlags)
		if len(c.peers) == 0 {
			p.launch(flags...)
			p.awaitServing()
		} else {
			p.launch(append(flags, "--join", c.live()[0].ticket())...)
		}
		c.peers = append(c.peers, p)
	}
	for _, p := range c.peers[first:] {
		p.awaitServing()
	}
	return c.peers[first:]
}

// restart brings killed peers back with nothing but their folders.
func (c *cluster) restart(peers ...*peer) {
	c.t.Helper()
	for _, p := range peers {
		p.launch()
	}
	for _, p := range peers {
		p.awaitServing()
	}
}

func (c *cluster) live() []*peer {
	return slices.DeleteFunc(slices.Clone(c.peers), func(p *peer) bool { return p.process == nil })
}

func (c *cluster) named(name string) *peer {
	c.t.Helper()
	i := slices.IndexFunc(c.peers, func(p *peer) bool { return p.name == name })
	if i < 0 {
		c.t.Fatalf("the cluster has no peer %q", name)
	}
	return c.peers[i]
}

func except(peers []*peer, unwanted ...*peer) []*peer {
	return slices.DeleteFunc(slices.Clone(peers), func(p *peer) bool { return slices.Contains(unwanted, p) })
}

// awaitMembership waits until every live peer takes every other for alive and, unless
// a member is down, until the registrars have settled.
func (c *cluster) awaitMembership() {
	c.t.Helper()
	c.awaitEach(func(p *peer) error {
		states := p.memberStates()
		for _, other := range c.live() {
			if states[other.name] != "alive" {
				return fmt.Errorf("%s sees the members %v", p.name, states)
			}
		}
		whole := !slices.Contains(slices.Collect(maps.Values(states)), "suspect")
		if whole && !get[struct{ Settled bool }](p, "/v1/stats").Settled {
			return fmt.Errorf("the registrars of %s have not settled", p.name)
		}
		return nil
	})
}

// awaitNoCopies waits until no live peer has a message in memory, its own or
// another's. A peer that has just started may not have loaded its outbox yet.
func (c *cluster) awaitNoCopies() {
	c.t.Helper()
	c.awaitEach(func(p *peer) error {
		if held, outbox := p.stat("held"), p.stat("outbox"); held+outbox > 0 {
			return fmt.Errorf("%s holds %d messages for others and %d of its own", p.name, held, outbox)
		}
		return nil
	})
}

// awaitEach waits until the check holds for all live peers in one pass.
func (c *cluster) awaitEach(check func(*peer) error) {
	c.t.Helper()
	eventually(c.t, func() error {
		for _, p := range c.live() {
			if err := check(p); err != nil {
				return err
			}
		}
		return nil
	})
}

// expectSound runs fpnode check, which must reach every member and find nothing.
func (c *cluster) expectSound() {
	c.t.Helper()
	c.awaitMembership()
	live := c.live()
	check := live[len(live)-1].fpnode("check", "--json")
	if r := decode[checkReport](c.t, []byte(check.succeeds())); !r.OK {
		c.t.Errorf("fpnode check printed %s", check.stdout)
	}
}

// forget has every live peer count a dead one as left.
func (c *cluster) forget(dead *peer, flags ...string) {
	c.t.Helper()
	asker := c.live()[0]
	asker.awaitState(dead, "suspect")
	asker.fpnode(append([]string{"forget", dead.name}, flags...)...).succeeds()
	for _, p := range c.live() {
		p.awaitState(dead, "left")
	}
}

// awaitRepair waits until none of the agents remembers a peer.
func (c *cluster) awaitRepair(gone *peer, agents ...string) {
	c.t.Helper()
	for _, agent := range agents {
		c.awaitEach(func(p *peer) error {
			if memory := p.tables(agent).Pres; slices.ContainsFunc(memory, func(e entry) bool { return e.Site == gone.name }) {
				return fmt.Errorf("%s, on %s, remembers %v", agent, p, memory)
			}
			return nil
		})
	}
}

// soleHost checks that an agent which is not being moved runs on exactly one
// peer, and that all agree on which.
func (c *cluster) soleHost(agent string) *peer {
	c.t.Helper()
	var hosts []*peer
	// An interrupted move may still be finishing.
	eventually(c.t, func() error {
		hosts = slices.DeleteFunc(c.live(), func(p *peer) bool { return !p.tables(agent).Present })
		if len(hosts) != 1 {
			return fmt.Errorf("%s is present at %v", agent, hosts)
		}
		return nil
	})
	for _, p := range c.live() {
		if found := p.locate(agent).Host; found != hosts[0].name {
			c.t.Fatalf("%s is present at %s, but %s finds it at %s", agent, hosts[0], p, found)
		}
	}
	return hosts[0]
}

// walk moves an agent along a trail that starts at its host. Each host orders
// the move itself, so that no other peer learns of the agent by asking.
func walk(agent string, trail ...*peer) {
	trail[0].t.Helper()
	for i, to := range trail[1:] {
		trail[i].move(agent, to)
	}
}
