package tests

import (
	"fmt"
	"testing"
)

func TestGuardedAgentOutlivesItsHostAndAllGuardsButOne(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 7, "--redundancy", "4")
	c.peers[1].spawnProtected("count", spec{Kind: "counter", Protect: "guarded", Guards: 3})
	host, guards := c.awaitGroup("count")
	if len(guards) != 3 {
		t.Fatalf("the guards are %v", guards)
	}
	// The last in line is left.
	dead, heir := []*peer{host, guards[0], guards[1]}, guards[2]
	load := startAdding(except(c.peers, append(guards, host)...)[0], "count")
	load.awaitReceipts(20)
	killTogether(dead...)
	load.awaitReceipts(20)
	for _, p := range dead {
		c.forgetLosingNoAgent(p)
	}
	if now, guards := c.awaitGroup("count"); now != heir || len(guards) != 3 {
		t.Errorf("the agent is on %s with the guards %v; want %s and three", now, guards, heir)
	}
	load.verifyTotal(c)
	c.expectSound()
}

func TestGuardThatSleptDoesNotRollTheAgentBack(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 5)
	c.peers[0].spawnProtected("count", spec{Kind: "counter", Protect: "guarded", Guards: 1})
	origin, guards := c.awaitGroup("count")
	sleeper := guards[0]
	origin.expectReply("count", "1", 1)
	old := sleeper.tables("count").Replica
	sleeper.kill()

	others := except(c.live(), origin)
	walk("count", origin, others[0], others[1])
	others[1].expectReply("count", "10", 11)
	// The sleeper will find the only host that it knows dead, and itself next in line.
	origin.kill()
	c.restart(sleeper)
	eventually(t, func() error {
		if r := sleeper.tables("count").Replica; r != nil && *r == *old {
			return fmt.Errorf("%s still has the replica %+v", sleeper, r)
		}
		return nil
	})
	sleeper.expectReply("count", "100", 111)
	if host := c.soleHost("count"); host != others[1] || host.locate("count").Epoch != 0 {
		t.Errorf("the agent is now %+v", host.locate("count"))
	}
	sleeper.awaitLetters(0)
}
