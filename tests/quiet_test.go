package tests

import (
	"strings"
	"testing"
)

func TestHealthyPeerSaysOnlyThatItIsUp(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 3, "--inform", "eager")
	c.peers[0].spawn("x", "counter")
	walk("x", c.peers...)
	c.grow(1)
	for i, p := range c.peers {
		p.expectReply("x", "1", i+1, "route=flood")
	}
	must(t, c.peers[0].sendAsync("x", "1"))
	c.awaitNoCopies()
	c.peers[0].stop("x")

	for _, p := range c.peers {
		if output := p.output.String(); strings.Count(output, "\n") != 1 || !strings.Contains(output, p.endpoint.Load().URL) {
			t.Errorf("%s should print one line, with the address of its API", p)
		}
	}
}
