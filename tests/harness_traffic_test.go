package tests

import (
	"maps"
	"net/http"
	"slices"
	"strconv"
	"sync/atomic"
	"time"
)

const (
	// A round of traffic is lettersPerRound numbered letters for a mailbox, and
	// then one call of a counter.
	lettersPerRound = 4
	// roundPause leaves the cores to the peers of other tests.
	roundPause = 25 * time.Millisecond
)

// traffic flows from some peers until verify. Any error fails the test, and no
// message has an idempotency key, which would hide a repeat.
type traffic struct {
	*cluster
	// targets take the rounds of each caller in turn.
	targets []target
	callers map[*peer]*caller
}

type target struct{ mailbox, counter string }

type caller struct {
	rounds  atomic.Int64
	slowest time.Duration
	stop    func()
}

// startTraffic spawns a mailbox and a counter on each host.
func (c *cluster) startTraffic(hosts, senders []*peer) *traffic {
	c.t.Helper()
	flow := &traffic{cluster: c, callers: map[*peer]*caller{}}
	for _, host := range hosts {
		flow.targets = append(flow.targets, target{
			host.spawn("box-"+host.name, "mailbox").Name,
			host.spawn("total-"+host.name, "counter").Name,
		})
	}
	flow.resume(senders...)
	flow.awaitProgress(senders...)
	return flow
}

// resume sends through the peers, as a load balancer does once they serve.
func (flow *traffic) resume(senders ...*peer) {
	for _, p := range senders {
		if flow.callers[p] == nil {
			flow.callers[p] = &caller{}
		}
		c := flow.callers[p]
		c.stop = inBackground(flow.t, func() error { return flow.round(p, c) })
	}
}

// pause lets the rounds under way at the peers end, and starts no more there.
func (flow *traffic) pause(senders ...*peer) {
	for _, p := range senders {
		if c := flow.callers[p]; c.stop != nil {
			c.stop()
			c.stop = nil
		}
	}
}

func (flow *traffic) round(p *peer, c *caller) error {
	round := int(c.rounds.Load())
	to, sent := flow.targets[round%len(flow.targets)], round/len(flow.targets)*lettersPerRound
	for i := range lettersPerRound {
		if err := p.sendAsync(to.mailbox, strconv.Itoa(sent+i+1)); err != nil {
			return err
		}
	}
	began := time.Now()
	if err := p.trySend(to.counter, "1").check(http.StatusOK); err != nil {
		return err
	}
	c.slowest = max(c.slowest, time.Since(began))
	c.rounds.Add(1)
	time.Sleep(roundPause)
	return nil
}

// awaitProgress waits until each sender has reached every target anew.
func (flow *traffic) awaitProgress(senders ...*peer) {
	flow.t.Helper()
	concurrently(flow.t, len(senders), func(i int) error {
		rounds := &flow.callers[senders[i]].rounds
		return awaitAbove(rounds, rounds.Load()+int64(max(5, len(flow.targets))), "rounds of "+senders[i].name)
	})
}

// slowest is the longest that a call took, through senders that are paused.
func (flow *traffic) slowest(senders ...*peer) (longest time.Duration) {
	for _, p := range senders {
		longest = max(longest, flow.callers[p].slowest)
	}
	return longest
}

func (flow *traffic) names() (names []string) {
	for _, to := range flow.targets {
		names = append(names, to.mailbox, to.counter)
	}
	return names
}

// moveAgents takes every target along a trail.
func (flow *traffic) moveAgents(trail ...*peer) {
	flow.t.Helper()
	for _, name := range flow.names() {
		walk(name, trail...)
	}
}

// verify ends the traffic, and checks that each message took effect once and in
// order, that every peer finds every target, and that the directory is sound.
func (flow *traffic) verify() {
	t := flow.t
	t.Helper()
	flow.pause(slices.Collect(maps.Keys(flow.callers))...)
	flow.awaitMembership()
	flow.awaitNoCopies()
	all := 0
	for i, to := range flow.targets {
		letters, total := map[string]int{}, 0
		for p, c := range flow.callers {
			if rounds := (int(c.rounds.Load()) + len(flow.targets) - 1 - i) / len(flow.targets); rounds > 0 {
				letters[p.name], total = rounds*lettersPerRound, total+rounds
			}
		}
		inbox := flow.soleHost(to.mailbox).awaitInbox(to.mailbox, total*lettersPerRound)
		if got := expectNumberedInOrder(t, inbox); !maps.Equal(got, letters) {
			t.Errorf("%s has the letters %v, want %v", to.mailbox, got, letters)
		}
		flow.soleHost(to.counter).expectTotal(to.counter, total)
		all += total
	}
	flow.live()[0].awaitLetters(0)
	flow.expectSound()
	t.Logf("%d calls and %d letters", all, all*lettersPerRound)
}
