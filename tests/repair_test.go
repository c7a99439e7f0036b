package tests

import (
	"fmt"
	"slices"
	"testing"
)

// With N=3, the site before the three has no pointer left, and the paper's rules
// alone would strand it.
func TestEveryPeerReachesTheAgentAfterThreeSitesInARowDie(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 8)
	victims, survivors := c.peers[:3], c.peers[3:]
	// The victims are at another point of each agent's trail. Nobody writes to these
	// agents until all three are dead.
	var walkers []string
	for before := range survivors {
		trail := slices.Concat(survivors[:before], victims, survivors[before:])
		walkers = append(walkers, trail[0].spawn(fmt.Sprint("walker-", before), "counter").Name)
		walk(walkers[before], trail...)
	}
	flow := c.startTraffic(survivors[:1], survivors[:2])
	flow.moveAgents(slices.Concat(survivors[:1], victims, survivors[4:])...)

	// The last walker remembers all three, so each death has a repair to wait for.
	for _, victim := range victims {
		victim.kill()
		c.awaitRepair(victim, append(flow.names(), walkers...)...)
		flow.awaitProgress(survivors[:2]...)
	}
	for _, walker := range walkers {
		for i, p := range survivors {
			p.expectReply(walker, "1", i+1)
		}
	}
	if r := survivors[0].check(); len(r.Violations) > 0 || len(r.Unreachable) != len(victims) {
		t.Errorf("without %v: %+v", victims, r)
	}

	// A copy that still waits for a dead peer could yet count twice.
	c.restart(victims...)
	flow.verify()
	for _, p := range c.peers {
		p.expectTotals(walkers, len(survivors))
	}
}
