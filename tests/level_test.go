package tests

import (
	"fmt"
	"net/http"
	"testing"
)

func TestProtectChangesTheLevelUnderLoad(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 3)
	caller, host, other := c.peers[0], c.peers[1], c.peers[2]
	host.spawn("count", "counter")
	load := startAdding(caller, "count")
	for _, args := range [][]string{{"memory"}, {"guarded", "--guards", "1"}, {"quorum", "--witness", other.name}, {"disk"}, {"quorum"}} {
		load.awaitReceipts(5)
		printed := caller.fpnode(append([]string{"protect", "count", "--json"}, args...)...).succeeds()
		if g := decode[group](t, []byte(printed)); g.Protect != args[0] {
			t.Fatalf("asked for %v, and got %+v", args, g)
		}
	}
	host.kill()
	load.awaitReceipts(5)

	// The peer that is down misses this, and comes back with a replica.
	caller.fpnode("protect", "count", "disk").succeeds()
	c.restart(host)
	c.awaitEach(func(p *peer) error {
		if r := p.tables("count").Replica; r != nil {
			return fmt.Errorf("%s keeps the replica %+v", p, r)
		}
		return nil
	})
	load.verifyTotal(c)
	c.expectSound()

	caller.fpnode("protect", "count", "safe").fails(2, "memory, disk, guarded or quorum")
	caller.fpnode("protect", "count", "disk", "--guards", "1").fails(2, "only a guarded agent")
	caller.request("POST", agentPath("count", "/protect"), []byte(`{}`)).refused(http.StatusBadRequest, "invalid", "name the level")
	caller.request("POST", agentPath("count", "/protect"), []byte(`{"guards": "1"}`)).refused(http.StatusBadRequest, "invalid", `"guards" has`)
}
