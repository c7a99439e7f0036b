package tests

import (
	"net/http"
	"strings"
	"testing"
)

// forgetLosingNoAgent forgets a killed peer. That takes force, but only because nobody
// knows which messages it held.
func (c *cluster) forgetLosingNoAgent(killed *peer) {
	c.t.Helper()
	asker := c.live()[0]
	asker.awaitState(killed, "suspect")
	asker.tryForget(killed).refused(http.StatusConflict, "conflict", `"`+killed.name+`" would lose any asynchronous messages`)
	c.forget(killed, "--force")
}

func (c *cluster) replaceKilled(killed *peer) {
	c.t.Helper()
	c.forgetLosingNoAgent(killed)
	c.grow(1)
	c.awaitMembership()
}

func TestForgetNamesTheAgentsAtStakeAndFreesTheirNames(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 4)
	asker, dead := c.peers[0], c.peers[3]
	dead.spawn("native", "counter")
	asker.spawn("immigrant", "counter")
	asker.move("immigrant", dead)
	dead.spawn("emigrant", "counter")
	dead.move("emigrant", c.peers[1])
	asker.expectReply("emigrant", "7", 7)
	asker.tryForget(dead).refused(http.StatusConflict, "conflict", dead.name, "alive")

	dead.kill()
	asker.awaitState(dead, "suspect")
	refusal := asker.fpnode("forget", dead.name)
	if said := refusal.stdout + refusal.stderr; refusal.exit != 1 || !mentions(said, []string{"native", "immigrant", "--force"}) || strings.Contains(said, "emigrant") {
		t.Fatalf("forget exited %d, and said:\n%s", refusal.exit, said)
	}
	asker.awaitState(dead, "suspect")
	asker.trySpawn("native", spec{Kind: "echo"}).refused(http.StatusConflict, "name_taken")

	c.forget(dead, "--force")
	for _, name := range []string{"native", "immigrant"} {
		for _, p := range c.live() {
			p.trySend(name, "1").refused(http.StatusGone, "agent_lost", dead.name)
			// An empty agent must not pass for the lost one.
			p.trySend(name, "1", "kind=counter").refused(http.StatusGone, "agent_lost", dead.name)
		}
		c.peers[2].spawn(name, "counter")
		for i, p := range c.live() {
			p.expectReply(name, "1", i+1)
		}
	}

	dead.fpnode("run").fails(3, "forgotten", asker.name)
	asker.expectTotal("native", len(c.live()))
	asker.expectTotal("emigrant", 7)
	c.expectSound()
}
