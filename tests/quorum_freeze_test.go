//go:build unix

package tests

import (
	"syscall"
	"testing"
)

func TestThawedQuorumHostAnswersNothingStale(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 4)
	host, others := c.peers[3], c.peers[:3]
	host.spawnProtected("box", quorumMailbox)
	h := c.startHistory("box")
	awake := h.join(others...)
	h.join(host)
	h.awaitService(h.clients)

	host.signal(syscall.SIGSTOP)
	h.awaitService(awake)
	// These requests are newer than the takeover, and the first thing that the old host sees.
	h.join(host)
	h.awaitService(awake)
	host.signal(syscall.SIGCONT)

	c.awaitMembership()
	h.verify()
	if now := host.locate("box"); now.Epoch == 0 {
		t.Errorf("there was no takeover: %+v", now)
	}
}
