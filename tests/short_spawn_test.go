package tests

import (
	"fmt"
	"net/http"
	"testing"
)

func TestProtectedAgentsSpawnWithOnePeerOfThreeDown(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 3)
	host, witness, absent := c.peers[0], c.peers[1], c.peers[2]
	// The first spawn does not wait for the peer to be suspected.
	absent.kill()
	host.spawnProtected("early", quorumCounter)
	host.awaitState(absent, "suspect")
	host.fpnode("spawn", "pinned", "--kind", "counter", "--protect", "quorum", "--witness", absent.name).succeeds()
	if g := host.spawnProtected("guarded", spec{Kind: "counter", Protect: "guarded"}); g.Short != 1 {
		t.Errorf("spawned %+v", g)
	}
	host.expectReply("by-message", "0", 0, "kind=counter", "protect=quorum")

	agents := []string{"early", "pinned", "guarded", "by-message"}
	for _, agent := range agents {
		witness.expectReply(agent, "5", 5)
		witness.trySpawn(agent, quorumCounter).refused(http.StatusConflict, "name_taken")
		if g := witness.group(agent); g.Short != 1 {
			t.Errorf("with a peer down, the group is %+v", g)
		}
	}
	eventually(t, func() error { return wantShort(host, len(agents)) })
	host.move("early", witness)
	host.move("early", host)

	c.restart(absent)
	for _, agent := range agents {
		c.awaitGroup(agent)
	}
	eventually(t, func() error { return wantShort(host, 0) })
	host.kill()
	absent.expectTotals(agents, 5)
}

func wantShort(p *peer, agents int) error {
	if short := get[struct{ Short int }](p, "/v1/check").Short; short != agents {
		return fmt.Errorf("the check finds %d agents short, not %d", short, agents)
	}
	return nil
}
