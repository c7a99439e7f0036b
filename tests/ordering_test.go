package tests

import (
	"fmt"
	"net/http"
	"strconv"
	"sync/atomic"
	"testing"
)

func TestMovingMailboxGetsEachMessageOnceAndInOrder(t *testing.T) {
	t.Parallel()
	writeToAMovingMailbox(t, volume(2000))
}

// writeToAMovingMailbox sends that many messages by each route.
func writeToAMovingMailbox(t *testing.T, each int) {
	routes := []string{"failover", "flood", "simple"}
	random := newRandom(t)
	c := startCluster(t, 5)
	senders, host := c.peers[:len(routes)], c.peers[4]
	host.spawn("box", "mailbox")

	var moves atomic.Int64
	stopMoving := inBackground(t, func() error {
		from := host
		host = pick(random, except(c.peers, from))
		defer moves.Add(1)
		return from.tryMove("box", host.name).check(http.StatusOK)
	})
	concurrently(t, len(senders), func(i int) error {
		var movesSeen int64
		for number := 1; number <= each; number++ {
			if err := senders[i].sendAsync("box", strconv.Itoa(number), "route="+routes[i]); err != nil {
				return err
			}
			// However fast the senders are, moves fall all along their streams.
			if number%(each/20) == 0 {
				if err := awaitAbove(&moves, movesSeen, "moves"); err != nil {
					return err
				}
				movesSeen = moves.Load()
			}
		}
		return nil
	})
	// The last messages must catch the mailbox while it is still moving.
	for _, sender := range senders {
		eventually(t, func() error {
			if left := sender.stat("outbox"); left > 0 {
				return fmt.Errorf("%s has %d messages undelivered", sender, left)
			}
			return nil
		})
	}
	stopMoving()
	t.Logf("the mailbox moved %d times", moves.Load())

	c.awaitNoCopies()
	counts := expectNumberedInOrder(t, c.soleHost("box").inbox("box"))
	for _, sender := range senders {
		if counts[sender.name] != each || len(counts) != len(senders) {
			t.Fatalf("the mailbox has %v messages, want %d from each of %v", counts, each, senders)
		}
	}
}

// expectNumberedInOrder checks that each sender's bodies count up from 1, and
// returns how far.
func expectNumberedInOrder(t testing.TB, inbox []mail) map[string]int {
	t.Helper()
	counts := map[string]int{}
	for _, m := range inbox {
		if counts[m.From]++; string(m.Body) != strconv.Itoa(counts[m.From]) {
			t.Fatalf("message %d is %q from %s, want its number %d", m.Seq, m.Body, m.From, counts[m.From])
		}
	}
	return counts
}
