//go:build unix

package tests

import (
	"fmt"
	"net/http"
	"strconv"
	"syscall"
	"testing"
	"time"
)

func TestFrozenPeerIsWorkedAroundAndRejoins(t *testing.T) {
	t.Parallel()
	freezeAPeer(t, 0)
}

// freezeAPeer stops a peer until the others have repaired around it, and for at
// least some time. It returns the longest wait of a message that did not need it.
func freezeAPeer(t testing.TB, atLeast time.Duration) (slowest time.Duration) {
	c := startCluster(t, 6)
	others, frozen := c.peers[:5], c.peers[5]
	flow := c.startTraffic(others[:1], others)
	frozen.spawn("stuck", "mailbox")
	others[0].expectReply("stuck", "1", 1)
	// The trail leaves the frozen peer as the first one's newest pointer.
	trail := []*peer{others[0], others[1], others[2], frozen, others[3]}
	flow.moveAgents(trail...)
	walkers := trail[0].spawnCounters("walker-", 8)
	inPool(t, len(walkers), func(i int) error {
		for step, to := range trail[1:] {
			if err := trail[step].tryMove(walkers[i], to.name).check(http.StatusOK); err != nil {
				return err
			}
		}
		return nil
	})

	frozen.signal(syscall.SIGSTOP)
	since := time.Now()
	// These leave before anybody suspects it.
	concurrently(t, len(walkers)*len(others), func(i int) error {
		return others[i%len(others)].trySend(walkers[i/len(others)], "1").check(http.StatusOK)
	})
	slowest = time.Since(since)
	const letters = 20
	for number := 2; number <= letters; number++ {
		must(t, others[0].sendAsync("stuck", strconv.Itoa(number)))
	}
	for _, p := range others {
		p.awaitState(frozen, "suspect")
	}
	awake := &cluster{t: t, peers: others}
	awake.awaitRepair(frozen, append(flow.names(), walkers...)...)
	var newborn []string
	for len(newborn) == 0 || time.Since(since) < atLeast {
		newborn = append(newborn, others[4].spawnCounters(fmt.Sprint("newborn-", len(newborn), "-"), 1)...)
		flow.awaitProgress(others...)
	}

	frozen.signal(syscall.SIGCONT)
	c.awaitMembership()
	flow.resume(frozen)
	flow.awaitProgress(c.peers...)
	frozen.expectTotals(walkers, 1+len(others))
	frozen.expectTotals(newborn, 1)
	others[0].move(walkers[0], frozen)
	flow.verify()
	if got := expectNumberedInOrder(t, frozen.inbox("stuck"))[others[0].name]; got != letters {
		t.Errorf("the frozen peer's mailbox has %d of %d messages", got, letters)
	}
	return max(slowest, flow.slowest(others...))
}
