package tests

import (
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"testing"
)

func TestLabelPlacesAnAgentOnALivePeerThatHasIt(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 1)
	asker := c.peers[0]
	eu, us := c.grow(2, "--label", "zone=eu"), c.grow(1, "--label", "zone=us")[0]
	c.awaitMembership()
	spawnInEU := func(prefix string) {
		inPool(t, 30, func(i int) error {
			return asker.trySpawn(fmt.Sprint(prefix, i), spec{Kind: "echo", On: "zone=eu"}).check(http.StatusCreated)
		})
	}

	// The odds that a fair choice misses one of the two are 1 in 500 million.
	spawnInEU("first-")
	before := asker.census()
	if len(before) != 2 || before[eu[0].name] == 0 || before[eu[1].name] == 0 {
		t.Errorf("the agents are on %v, want some on each of %v", before, eu)
	}
	asker.fpnode("spawn", "x", "--kind", "echo", "--on", "zone=eu").succeeds()
	asker.fpnode("move", "x", "zone=us").succeeds()
	if host := c.soleHost("x"); host != us {
		t.Errorf("the agent is on %s, want %s", host, us)
	}
	asker.trySpawn("y", spec{Kind: "echo", On: "zone=mars"}).refused(http.StatusBadRequest, "unknown_peer", "zone=mars")

	eu[0].kill()
	asker.awaitState(eu[0], "suspect")
	spawnInEU("second-")
	if after := asker.census(); after[eu[1].name] != before[eu[1].name]+30 {
		t.Errorf("without %s the agents are on %v, and before they were on %v", eu[0], after, before)
	}
}

func TestRacingFirstMessagesSpawnOneAgent(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 5)
	// Each name is raced for twice: when new, and after its agent has stopped.
	for round := range 10 {
		name := fmt.Sprint("count-", round/2)
		totals := make([]int, 2*len(c.peers))
		concurrently(t, len(totals), func(i int) error {
			a := c.peers[i/2].trySend(name, "1", "kind=counter")
			totals[i], _ = strconv.Atoi(string(a.body)) // Zero fails below.
			return a.check(http.StatusOK)
		})
		slices.Sort(totals)
		for i, total := range totals {
			if total != i+1 {
				t.Fatalf("the replies of %s are %v, want each total once", name, totals)
			}
		}
		c.soleHost(name).stop(name)
	}

	concurrently(t, len(c.peers), func(i int) error { return c.peers[i].sendAsync("box", "1", "kind=mailbox") })
	expectOutput(c.peers[0].fpnode("send", "visits", "41", "--kind", "counter"), "41")
	expectOutput(c.peers[1].fpnode("send", "visits", "--kind", "counter"), "42")
	c.awaitNoCopies()
	if got := expectNumberedInOrder(t, c.soleHost("box").inbox("box")); len(got) != len(c.peers) {
		t.Errorf("the mailbox has %v, want a message from each peer", got)
	}
	c.peers[0].trySend("teapot", "1", "kind=teapot").refused(http.StatusBadRequest, "unknown_kind", "teapot")
	c.expectSound()
}
