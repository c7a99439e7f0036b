//go:build unix

package tests

import (
	"net/http"
	"syscall"
	"testing"
)

// The two peers run in turn, which to them is a partition.
func TestGuardedForkHealsAndKeepsTheLosersState(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 2)
	host, guard := c.peers[0], c.peers[1]
	host.spawnProtected("count", spec{Kind: "counter", Protect: "guarded", Guards: 1})
	guard.expectReply("count", "1", 1)

	guard.signal(syscall.SIGSTOP)
	// Or the step would wait for the guard in its socket.
	host.awaitState(guard, "suspect")
	host.expectReply("count", "10", 11)
	host.signal(syscall.SIGSTOP)
	guard.signal(syscall.SIGCONT)
	guard.expectReply("count", "100", 101)
	host.signal(syscall.SIGCONT)

	loser := guard.awaitLetters(1)[0]
	if folders := decode[map[string][]byte](t, loser.Body); loser.Agent != "count" || string(folders["total"]) != "11" {
		t.Errorf("the dead letter is %q", loser)
	}
	if shown := guard.fpnode("dead-letters").succeeds(); !mentions(shown, []string{"(briefcase, ", "forked", host.name}) {
		t.Errorf("dead-letters shows:\n%s", shown)
	}
	guard.tryResend(loser).refused(http.StatusBadRequest, "invalid", "state")
	if winner, forks := c.soleHost("count"), host.stat("forks"); winner != guard || forks != 1 {
		t.Errorf("the agent is on %s, and %s counts %d forks", winner, host, forks)
	}
	host.expectReply("count", "1000", 1101)
	c.expectSound()
}
