package tests

import (
	"fmt"
	"net/http"
	"testing"
)

func TestOnePeerWorksAlone(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 1)
	p := c.peers[0]
	want := agentInfo{Name: "cart/42", Kind: "counter", Host: "p0", Protect: "disk", Counter: 4}
	if got := p.spawn("cart/42", "counter"); got != want {
		t.Errorf("the spawn answered %+v, want %+v", got, want)
	}
	p.expectReply("cart/42", "", 1)
	must(t, p.sendAsync("cart/42", "41"))
	p.kill()
	c.restart(p)
	p.expectTotal("cart/42", 42)
	p.stop("cart/42")
	p.trySend("cart/42", "").refused(http.StatusNotFound, "unknown_agent")
}

func TestTwoPeersWork(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 2)
	a, b := c.peers[0], c.peers[1]
	a.trySpawn("x", spec{Kind: "counter", On: b.name}).expect(http.StatusCreated)
	for round, host := range []*peer{b, a, b} {
		if round > 0 {
			a.move("x", host)
		}
		a.expectReply("x", "1", 2*round+1)
		b.expectReply("x", "1", 2*round+2, "route=flood")
		if got := c.soleHost("x"); got != host {
			t.Fatalf("the agent is on %s, want %s", got, host)
		}
	}
}

func TestOneOfConcurrentSpawnsSucceeds(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 6)
	// Each name is raced for twice: when new, and after its agent has stopped.
	for round := range 10 {
		name := fmt.Sprint("prize-", round/2)
		answers := make([]answer, 2*len(c.peers))
		concurrently(t, len(answers), func(i int) error {
			answers[i] = c.peers[i/2].trySpawn(name, spec{Kind: "counter"})
			return answers[i].err
		})
		var winners []*peer
		for i, a := range answers {
			if a.status == http.StatusCreated {
				winners = append(winners, c.peers[i/2])
			} else {
				a.refused(http.StatusConflict, "name_taken", name)
			}
		}
		if host := c.soleHost(name); len(winners) != 1 || winners[0] != host {
			t.Fatalf("%s was granted to %v, and runs on %s", name, winners, host)
		}
		for i, p := range c.peers {
			p.expectReply(name, "1", i+1)
		}
		winners[0].stop(name)
	}
}

func TestStoppedNameCanBeUsedAgain(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 4)
	for life, origin := range c.peers[:3] {
		origin.spawn("x", "counter")
		// The trail leaves pointers and streams that the next agent must not inherit.
		walk("x", append([]*peer{origin}, except(c.peers, origin)...)...)
		for i, p := range c.peers {
			p.expectReply("x", "1", i+1)
		}
		c.peers[3-life].stop("x")
		c.peers[life].trySend("x", "1").refused(http.StatusNotFound, "unknown_agent")
	}
	for _, p := range c.peers {
		p.tryLocate("x").refused(http.StatusNotFound, "unknown_agent")
	}
}

// The newcomers are a majority of each name's registrars, and start out knowing nothing.
func TestNamesHoldRightAfterALonePeerIsJoined(t *testing.T) {
	t.Parallel()
	const agents = 10
	name := func(i int) string { return fmt.Sprint("old-", i%agents) }
	c := startCluster(t, 1)
	for i := range agents {
		c.peers[0].spawn(name(i), "counter")
	}
	newcomers := c.grow(6)
	pairs := agents * len(newcomers)
	concurrently(t, 2*pairs, func(i int) error {
		p := newcomers[i%pairs/agents]
		if i < pairs {
			return p.trySend(name(i), "1").check(http.StatusOK)
		}
		if a := p.trySpawn(name(i), spec{Kind: "echo"}); a.problem.Code != "name_taken" {
			return fmt.Errorf("%v; want name_taken", a)
		}
		return nil
	})
	for i := range agents {
		c.peers[0].expectTotal(name(i), len(newcomers))
	}
}

func TestMemoryAgentIsReportedLostAndItsNameIsFreed(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 3)
	origin, host, other := c.peers[0], c.peers[1], c.peers[2]
	origin.trySpawn("x", spec{Kind: "counter", Protect: "memory"}).expect(http.StatusCreated)
	origin.expectReply("x", "5", 5)
	origin.move("x", host)
	origin.expectReply("x", "5", 10)

	host.kill()
	c.restart(host)
	c.awaitMembership()
	for _, p := range c.peers {
		p.trySend("x", "1").refused(http.StatusGone, "agent_lost", host.name)
	}
	other.spawn("x", "counter")
	for i, p := range c.peers {
		p.expectReply("x", "1", i+1)
	}
}
