package tests

import (
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
)

func TestKillingEveryPeerAtOnceLosesNoReceiptAndNoTimer(t *testing.T) {
	t.Parallel()
	const blackouts = 3
	random := newRandom(t)
	c := startCluster(t, 5)
	c.peers[0].spawn("alarms", "mailbox")
	var streams []*stream
	for blackout := range blackouts {
		c.awaitMembership()
		var writers sync.WaitGroup
		first := len(streams)
		for _, p := range c.peers {
			for _, async := range []bool{false, true} {
				s := &stream{from: p, mailbox: fmt.Sprint("box-", len(streams)), async: async}
				pick(random, c.peers).spawn(s.mailbox, "mailbox")
				streams = append(streams, s)
			}
		}
		for _, s := range streams[first:] {
			writers.Go(s.writeUntilCutOff)
		}
		roaming, mover := streams[first].mailbox, pick(random, c.peers)
		writers.Go(func() {
			for i := 0; mover.tryMove(roaming, c.peers[i%len(c.peers)].name).err == nil; i++ {
			}
		})
		for _, s := range streams[first:] {
			must(t, awaitAbove(&s.answered, random.Int64N(20), "answers for "+s.mailbox))
		}
		for _, p := range c.peers {
			must(t, p.sendAsync("alarms", strconv.Itoa(blackout+1), "delay=1s"))
		}

		for _, p := range c.peers {
			must(t, p.process.cmd.Process.Kill())
		}
		for _, p := range c.peers {
			<-p.process.reaped
			p.forgetProcess()
		}
		writers.Wait()
		for _, i := range random.Perm(len(c.peers)) {
			c.restart(c.peers[i])
		}
	}

	c.awaitMembership()
	c.peers[0].awaitInbox("alarms", blackouts*len(c.peers))
	for _, s := range streams {
		host, answered := c.soleHost(s.mailbox), int(s.answered.Load())
		// The message that the kill cut off may have taken effect, too.
		arrived := expectNumberedInOrder(t, host.awaitInbox(s.mailbox, answered))[s.from.name]
		if s.last.err == nil || !slices.Contains([]int{answered, answered + 1}, arrived) {
			t.Errorf("%s has %d messages, after %d answers and then %v", s.mailbox, arrived, answered, s.last)
		}
	}
	fired := expectNumberedInOrder(t, c.peers[0].inbox("alarms"))
	for _, p := range c.peers {
		if fired[p.name] != blackouts {
			t.Errorf("the delayed messages that arrived are %v, want %d from each peer", fired, blackouts)
		}
	}
	c.peers[0].awaitLetters(0)
	c.expectSound()
}

// stream is numbered messages from one peer to a mailbox of their own.
type stream struct {
	from     *peer
	mailbox  string
	async    bool
	answered atomic.Int64
	last     answer
}

func (s *stream) writeUntilCutOff() {
	success := http.StatusOK
	if s.async {
		success = http.StatusAccepted
	}
	for {
		s.last = s.from.trySend(s.mailbox, fmt.Sprint(s.answered.Load()+1), fmt.Sprint("async=", s.async))
		if s.last.check(success) != nil {
			return
		}
		s.answered.Add(1)
	}
}
