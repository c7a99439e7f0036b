//go:build netns && linux

package tests

import (
	"net/http"
	"strconv"
	"sync/atomic"
)

// A round of traffic is lettersPerRound numbered letters for the mailbox, and
// then one call of the counter, which sets the pace.
const lettersPerRound = 4

// traffic flows from some peers until verify.
type traffic struct {
	*testbed
	rounds map[*peer]*atomic.Int64
	stops  []func()
}

func (n *testbed) startTraffic(host *peer, senders ...*peer) *traffic {
	n.t.Helper()
	host.spawn("box", "mailbox")
	host.spawn("total", "counter")
	flow := &traffic{testbed: n, rounds: map[*peer]*atomic.Int64{}}
	for _, p := range senders {
		rounds := new(atomic.Int64)
		flow.rounds[p] = rounds
		flow.stops = append(flow.stops, inBackground(n.t, func() error {
			for i := range lettersPerRound {
				if err := p.sendAsync("box", strconv.Itoa(int(rounds.Load())*lettersPerRound+i+1)); err != nil {
					return err
				}
			}
			defer rounds.Add(1)
			return p.trySend("total", "1").check(http.StatusOK)
		}))
	}
	flow.awaitProgress(senders...)
	return flow
}

// awaitProgress waits for several rounds that began after the call.
func (flow *traffic) awaitProgress(senders ...*peer) {
	flow.t.Helper()
	concurrently(flow.t, len(senders), func(i int) error {
		rounds := flow.rounds[senders[i]]
		return awaitAbove(rounds, rounds.Load()+5, "rounds of "+senders[i].name)
	})
}

// moveAgents takes both agents along a trail that starts at their host.
func (flow *traffic) moveAgents(trail ...*peer) {
	flow.t.Helper()
	walk("box", trail...)
	walk("total", trail...)
}

// verify ends the traffic, and checks that each message took effect once and in
// order, and that the directory is sound.
func (flow *traffic) verify() {
	t := flow.t
	t.Helper()
	concurrently(t, len(flow.stops), func(i int) error {
		flow.stops[i]()
		return nil
	})
	flow.awaitMembership()
	flow.awaitNoCopies()
	letters, total := expectNumberedInOrder(t, flow.soleHost("box").inbox("box")), 0
	for p, rounds := range flow.rounds {
		total += int(rounds.Load())
		if want := int(rounds.Load()) * lettersPerRound; letters[p.name] != want {
			t.Errorf("the mailbox has %d letters from %s, want %d", letters[p.name], p, want)
		}
	}
	flow.soleHost("total").expectTotal("total", total)
	t.Logf("%d calls and %d letters", total, total*lettersPerRound)

	last := flow.peers[len(flow.peers)-1]
	var check outcome
	flow.machine[last].do(func() { check = last.fpnode("check", "--json") })
	report := decode[struct {
		OK          bool
		Unreachable []string
	}](t, []byte(check.succeeds()))
	if !report.OK || len(report.Unreachable) > 0 {
		t.Errorf("fpnode check printed %s", check.stdout)
	}
}
