package tests

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"testing"
)

// longTrail leaves an echo agent on p5, after a stay on each of p0 to p4. With
// N=2 a site hears of the next two stays, so p0 is three hops away.
func longTrail(t *testing.T, inform string) *cluster {
	c := startCluster(t, 6, "--redundancy", "2", "--inform", inform)
	c.peers[0].spawn("x", "echo")
	walk("x", c.peers...)
	c.awaitEach(func(p *peer) error {
		if pending := p.tables("x").Ack; len(pending) > 0 {
			return fmt.Errorf("%s still owes acks to %v", p, pending)
		}
		return nil
	})
	return c
}

func expectPath(sender *peer, want ...string) {
	sender.t.Helper()
	header := sender.expectReply("x", "hello", "hello", "trace=true").header
	path, hops, host := header.Get("Fpnode-Path"), header.Get("Fpnode-Hops"), header.Get("Fpnode-Host")
	if path != strings.Join(want, ",") || hops != strconv.Itoa(len(want)-1) || host != want[len(want)-1] {
		sender.t.Fatalf("the message went by %s, in %s hops, to %s; want the path %v", path, hops, host, want)
	}
}

func TestWithoutInformEveryMessageFollowsTheTrail(t *testing.T) {
	t.Parallel()
	c := longTrail(t, "off")
	for range 2 {
		expectPath(c.peers[0], "p0", "p2", "p4", "p5")
	}
}

func TestWithLazyInformTheSecondMessageTakesOneHop(t *testing.T) {
	t.Parallel()
	c := longTrail(t, "lazy")
	sender := c.peers[0]
	// The host's report to the registrars may shorten a trail before a message can.
	eventually(t, func() error {
		if sender.expectReply("x", "hello", "hello").header.Get("Fpnode-Hops") != "1" {
			return nil
		}
		c.peers[5].move("x", sender)
		walk("x", c.peers...)
		return errors.New("the first message took one hop, so there was no trail to shorten")
	})
	expectPath(sender, "p0", "p5")
}

func TestWithEagerInformTheFirstMessageTakesOneHop(t *testing.T) {
	t.Parallel()
	c := longTrail(t, "eager")
	for _, sender := range c.peers[:5] {
		// Reading the tables sends nothing, so only an announcement can change them.
		eventually(t, func() error {
			if loc := sender.tables("x").Loc; len(loc) == 0 || loc[0].Site != "p5" {
				return fmt.Errorf("%s points at %v", sender, loc)
			}
			return nil
		})
		expectPath(sender, sender.name, "p5")
	}
}
