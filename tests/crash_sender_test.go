package tests

import (
	"net/http"
	"strconv"
	"sync/atomic"
	"testing"
)

func TestRestartedSendersMessagesAreNotTakenForDuplicates(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 3)
	host, sender := c.peers[0], c.peers[1]
	host.spawn("count", "counter")
	total := 0
	// Each life of the sender sends the same bodies in the same order.
	for life := range 3 {
		if life > 0 {
			sender.kill()
			c.restart(sender)
		}
		for range 5 {
			total++
			sender.expectReply("count", "1", total)
		}
		for range 5 {
			total += 100
			must(t, sender.sendAsync("count", "100"))
		}
		c.awaitNoCopies()
		host.expectTotal("count", total)
	}
}

func TestAcceptedMessagesOutliveTheirSenderWhileTheHostIsDown(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 3)
	host, sender := c.peers[0], c.peers[1]
	host.spawn("box", "mailbox")
	sent := 0
	sendMore := func() {
		for range 50 {
			sent++
			must(t, sender.sendAsync("box", strconv.Itoa(sent)))
		}
	}

	host.kill()
	sendMore()
	sender.kill()
	c.restart(sender)
	sendMore()
	sender.kill()
	// Nothing prompts the sender this time: it must find its outbox by itself.
	c.restart(sender, host)

	host.awaitInbox("box", sent)
	c.awaitNoCopies()
	if got := expectNumberedInOrder(t, host.inbox("box"))[sender.name]; got != sent {
		t.Errorf("%d of %d accepted messages arrived", got, sent)
	}
}

func TestSenderKilledInMidStreamDeliversWhatItAcceptedOnce(t *testing.T) {
	t.Parallel()
	random := newRandom(t)
	c := startCluster(t, 3)
	host, sender := c.peers[0], c.peers[1]
	host.spawn("box", "mailbox")

	var accepted atomic.Int64
	for range 3 {
		target := accepted.Load() + random.Int64N(200)
		cutOff := make(chan answer, 1)
		go func() {
			for {
				if a := sender.trySend("box", strconv.FormatInt(accepted.Load()+1, 10), "async=true"); a.status != http.StatusAccepted {
					cutOff <- a
					return
				}
				accepted.Add(1)
			}
		}()
		must(t, awaitAbove(&accepted, target, "accepted messages"))
		sender.kill()
		if a := <-cutOff; a.err == nil {
			t.Fatalf("the stream ended before the kill: %v", a)
		}
		c.restart(sender)
		// A peer loads an outbox in its own time, or when the name is used.
		sender.locate("box")
		c.awaitNoCopies()

		// The message that the kill cut off may have been stored, too.
		arrived := int64(expectNumberedInOrder(t, host.inbox("box"))[sender.name])
		if extra := arrived - accepted.Load(); extra != 0 && extra != 1 {
			t.Fatalf("%d messages were accepted, and %d arrived", accepted.Load(), arrived)
		}
		accepted.Store(arrived)
	}
}
