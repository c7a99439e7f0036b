package tests

import (
	"maps"
	"net/http"
	"slices"
	"strconv"
	"testing"
)

func TestDrainSpreadsAgentsEvenlyAndTakesNoMore(t *testing.T) {
	t.Parallel()
	const each = 40
	c := startCluster(t, 4)
	drained, others := c.peers[0], c.peers[1:]
	counters := drained.spawnCounters("count-", each*len(others))
	// After a restart the drain must find them in the store.
	drained.kill()
	c.restart(drained)
	c.awaitMembership()

	drained.fpnode("drain").succeeds()
	if got, want := drained.census(), map[string]int{"p1": each, "p2": each, "p3": each}; !maps.Equal(got, want) {
		t.Errorf("the agents are on %v, want %v", got, want)
	}
	drained.expectTotals(counters, 1)
	others[0].tryMove(counters[0], drained.name).refused(http.StatusConflict, "move_refused", drained.name, "drain")
	if a := others[0].trySpawn("new", spec{Kind: "echo", On: drained.name}); !mentions(a.problem.Detail, []string{drained.name, "drain"}) {
		t.Errorf("%v; want a refusal that names the drain", a)
	}

	drained.kill()
	c.restart(drained)
	c.awaitMembership()
	others[0].move(counters[0], drained)
	c.expectSound()
}

func TestDrainWithNowhereToGoFailsAndKeepsTheAgent(t *testing.T) {
	t.Parallel()
	p := startCluster(t, 1).peers[0]
	counters := p.spawnCounters("count-", 1)
	p.fpnode("drain").fails(1, counters[0], "no other peer")
	p.expectTotals(counters, 1)
}

func TestLeavingPeerHandsOverAllThatItHas(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 4)
	leaver, others := c.peers[0], c.peers[1:]
	flow := c.startTraffic(c.peers[:2], c.peers)
	counters := leaver.spawnCounters("count-", 10)
	leaver.spawn("box", "mailbox")
	flow.pause(leaver)
	const letters = 50
	for number := 1; number <= letters; number++ {
		must(t, leaver.sendAsync("box", strconv.Itoa(number)))
	}
	must(t, leaver.sendAsync(counters[0], "not a number"))
	dead := leaver.awaitLetters(1)[0]

	leaver.fpnode("drain", "--leave").succeeds()
	leaver.awaitExit(0)
	for _, p := range others {
		p.awaitState(leaver, "left")
		p.expectTotals(counters, 1)
	}
	if got := expectNumberedInOrder(t, others[0].inbox("box"))[leaver.name]; got != letters {
		t.Errorf("%d of the %d messages that it accepted arrived", got, letters)
	}
	if kept := others[0].awaitLetters(1)[0]; kept.ID != dead.ID || !slices.Equal(kept.Body, dead.Body) {
		t.Errorf("the dead letter %q became %q", dead, kept)
	}
	others[0].tryDrop(dead).expect(http.StatusNoContent)
	leaver.fpnode("run").fails(3, "left")

	flow.awaitProgress(others...)
	flow.verify()
}
