//go:build soak && unix

// These tests take minutes:
//
//	go test -tags soak -timeout 1h -v -run TestSoak ./tests

package tests

import (
	"errors"
	"flag"
	"fmt"
	"net/http"
	"testing"
	"time"
)

var rounds = flag.Int("rounds", 100_000, "rounds of spawn, move, send and stop in the soak test")

func TestSoakPeerFrozenForAMinuteRejoins(t *testing.T) {
	t.Logf("the slowest call took %v", freezeAPeer(t, time.Minute).Round(time.Millisecond))
}

func TestSoakMovingMailboxGetsLongStreamsOnceAndInOrder(t *testing.T) {
	writeToAMovingMailbox(t, volume(10_000))
}

// How far above its start a peer may end.
const (
	spareKeys = 16
	// spareGoroutines covers the 64 workers that a peer keeps for later steps.
	spareGoroutines = 80
	// spareHeap covers buffers, and maps that do not shrink. A leak of 100 bytes in
	// each of 100,000 rounds exceeds it.
	spareHeap = 8 << 20
	// restPatience is twice the longest that a stopped agent's remains are kept.
	restPatience = 20 * time.Minute
)

type footprint struct {
	Keys, Resident, Goroutines int
	HeapBytes                  int `json:"heap_bytes"`
}

func (p *peer) footprint() footprint {
	p.t.Helper()
	f := get[footprint](p, "/v1/stats?keys=true")
	if min(f.Keys, f.Goroutines, f.HeapBytes) == 0 {
		p.t.Fatalf("the statistics of %s are incomplete: %+v", p, f)
	}
	return f
}

func TestSoakChurnLeavesNothingBehind(t *testing.T) {
	c := startCluster(t, 3)
	before := map[*peer]footprint{}
	for _, p := range c.peers {
		before[p] = p.footprint()
	}

	began := time.Now()
	inPool(t, *rounds, func(i int) error {
		name := fmt.Sprint("mayfly-", i)
		origin, host, sender := c.peers[i%3], c.peers[(i+1)%3], c.peers[(i+2)%3]
		return errors.Join(
			origin.trySpawn(name, spec{Kind: "counter"}).check(http.StatusCreated),
			origin.tryMove(name, host.name).check(http.StatusOK),
			sender.trySend(name, "7").checkReply(7),
			host.tryStop(name).check(http.StatusNoContent))
	})
	ended := time.Now()
	t.Logf("%d rounds took %v", *rounds, ended.Sub(began).Round(time.Second))
	for _, p := range c.peers {
		t.Logf("%s began with %+v, and the last round left %+v", p, before[p], p.footprint())
		// Each open connection has a goroutine.
		p.client.CloseIdleConnections()
	}

	for _, p := range c.peers {
		was := before[p]
		must(t, awaitWithin(restPatience, time.Second, func() error {
			if now := p.footprint(); now.Keys > was.Keys+spareKeys || now.Resident > was.Resident ||
				now.Goroutines > was.Goroutines+spareGoroutines || now.HeapBytes > was.HeapBytes+spareHeap {
				return fmt.Errorf("%s began with %+v, and still has %+v", p, was, now)
			}
			return nil
		}))
		t.Logf("%v later, %s has %+v", time.Since(ended).Round(time.Second), p, p.footprint())
	}
	c.peers[0].awaitLetters(0)
	c.expectSound()
}
