//go:build unix

package tests

import (
	"fmt"
	"net/http"
	"slices"
	"testing"
)

func TestDrainingAndRestartingEachPeerInTurnFailsNoCaller(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 5)
	sleepers := c.peers[0].spawnCounters("sleeper-", 20)
	flow := c.startTraffic(c.peers, c.peers)
	for _, p := range c.peers {
		p.fpnode("drain").succeeds()
		if census := p.census(); census[p.name] > 0 {
			t.Fatalf("after the drain of %s the agents are on %v", p, census)
		}
		// A drained peer still serves callers, until it is told to stop.
		flow.awaitProgress(p)
		flow.pause(p)
		p.terminate()
		flow.awaitProgress(c.live()...)

		c.restart(p)
		flow.resume(p)
		c.awaitMembership()
	}
	flow.awaitProgress(c.peers...)
	flow.verify()
	c.peers[0].expectTotals(sleepers, 1)
}

func TestReplacingEveryPeerKeepsEveryAgent(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 5)
	originals := slices.Clone(c.peers)
	// Nobody writes to these, so no receipt mends the way to them.
	var sleepers []string
	for _, p := range originals {
		sleepers = append(sleepers, p.spawnCounters(p.name+"-sleeper-", 8)...)
	}
	flow := c.startTraffic(originals, originals)

	for _, old := range originals {
		flow.resume(c.grow(1)...)
		old.tryDrain().expect(http.StatusOK)
		flow.pause(old)
		// What a peer has accepted and not yet delivered goes with its folder.
		eventually(t, func() error {
			if left := old.stat("outbox"); left > 0 {
				return fmt.Errorf("%s has %d messages undelivered", old, left)
			}
			return nil
		})
		old.kill()
		c.forgetLosingNoAgent(old)
		flow.awaitProgress(c.live()...)
	}

	for _, p := range c.live() {
		p.expectTotals(sleepers, 1)
		for _, name := range sleepers {
			p.trySpawn(name, spec{Kind: "echo"}).refused(http.StatusConflict, "name_taken")
		}
	}
	flow.verify()
}
