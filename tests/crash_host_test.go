package tests

import (
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

func TestKilledHostKeepsEveryMessageWithAReceipt(t *testing.T) {
	t.Parallel()
	random := newRandom(t)
	c := startCluster(t, 3)
	caller, host := c.peers[0], c.peers[1]
	host.spawn("box", "mailbox")
	load := startLoad(caller, "box")
	for range 3 {
		load.awaitReceipts(1 + random.IntN(100))
		host.kill()
		c.restart(host)
	}
	load.verify(c)
}

// The mailbox shuttles between two peers under load, so that a kill finds its
// victim at any point of being the host, the source or the destination.
func TestKillsAtRandomMomentsLeaveOneWholeAgent(t *testing.T) {
	t.Parallel()
	random := newRandom(t)
	c := startCluster(t, 3)
	caller, ends := c.peers[0], c.peers[1:]
	ends[0].spawn("box", "mailbox")
	load := startLoad(caller, "box")

	var moves atomic.Int64
	stopMoving := inBackground(t, func() error {
		a := caller.tryMove("box", ends[(moves.Load()+1)%2].name)
		if a.status == http.StatusOK {
			moves.Add(1)
		}
		return checkInterruptedMove(a)
	})
	for range 6 {
		must(t, awaitAbove(&moves, moves.Load()+1, "moves"))
		load.awaitReceipts(1 + random.IntN(30))
		victim := pick(random, ends)
		victim.kill()
		c.restart(victim)
	}
	stopMoving()
	load.verify(c)
}

func TestKillsAtEachStageOfAMoveLeaveOneWholeAgent(t *testing.T) {
	stages := map[string]func(source, destination *peer) bool{
		"ordered": func(_, _ *peer) bool { return true },
		"left":    func(source, _ *peer) bool { return !source.tables("box").Present },
		"arrived": func(_, destination *peer) bool { return destination.tables("box").Present },
	}
	for stage, reached := range stages {
		t.Run(stage, func(t *testing.T) {
			t.Parallel()
			c := startCluster(t, 3)
			caller, ends := c.peers[0], c.peers[1:]
			ends[0].spawn("box", "mailbox")
			load := startLoad(caller, "box")
			// A large image keeps the agent in transit for long enough to be caught there.
			must(t, load.send(strings.Repeat("x", 4<<20)))

			for _, victimsOf := range []func(source, destination *peer) []*peer{
				func(source, _ *peer) []*peer { return []*peer{source} },
				func(_, destination *peer) []*peer { return []*peer{destination} },
				func(source, destination *peer) []*peer { return []*peer{source, destination} },
			} {
				c.awaitMembership()
				source := c.soleHost("box")
				destination := except(ends, source)[0]
				moved := make(chan answer, 1)
				go func() { moved <- caller.tryMove("box", destination.name) }()
				eventually(t, func() error {
					if !reached(source, destination) {
						return fmt.Errorf("the move from %s to %s has not %s", source, destination, stage)
					}
					return nil
				})
				victims := victimsOf(source, destination)
				for _, victim := range victims {
					victim.kill()
				}
				c.restart(victims...)

				a := <-moved
				must(t, checkInterruptedMove(a))
				load.awaitReceipts(1)
				host := c.soleHost("box")
				if a.status == http.StatusOK && host != destination || a.problem.Code == "move_refused" && host != source {
					t.Fatalf("%v; but the move was from %s to %s, and the agent is on %s", a, source, destination, host)
				}
			}
			load.verify(c)
		})
	}
}

func checkInterruptedMove(a answer) error {
	if slices.Contains([]string{"move_refused", "unavailable", "outcome_unknown"}, a.problem.Code) {
		return nil
	}
	return a.check(http.StatusOK)
}

// load is callers that keep writing to an agent through a peer that stays up. The
// agent waits for its host's restart or outlives it, so every call must end in a receipt.
type load struct {
	caller       *peer
	agent        string
	sent, landed atomic.Int64
	stops        []func()

	mu sync.Mutex
	// receipts has the reply to each body.
	receipts map[string]string
	slowest  time.Duration
}

func startLoad(caller *peer, mailbox string) *load {
	return startLoadOf(caller, mailbox, "message %d")
}

// startLoadOf makes each body from the format and a number of its own.
func startLoadOf(caller *peer, agent, format string) *load {
	l := &load{caller: caller, agent: agent, receipts: map[string]string{}}
	for range 4 {
		l.stops = append(l.stops, inBackground(caller.t, func() error { return l.send(fmt.Sprintf(format, l.sent.Add(1))) }))
	}
	return l
}

func (l *load) send(body string) error {
	began := time.Now()
	a := l.caller.trySend(l.agent, body)
	if err := a.check(http.StatusOK); err != nil {
		return err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.receipts[body] = string(a.body)
	l.slowest = max(l.slowest, time.Since(began))
	l.landed.Add(1)
	return nil
}

// awaitReceipts waits for that many beyond those which may be on their way already.
func (l *load) awaitReceipts(count int) {
	l.caller.t.Helper()
	must(l.caller.t, awaitAbove(&l.landed, l.landed.Load()+int64(len(l.stops)+count-1), "receipts"))
}

// pause disturbs the load, and returns the longest that any call took until all
// the callers were served again.
func (l *load) pause(disturb func()) time.Duration {
	l.caller.t.Helper()
	l.takeSlowest()
	disturb()
	l.awaitReceipts(20)
	return l.takeSlowest()
}

func (l *load) takeSlowest() (slowest time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	slowest, l.slowest = l.slowest, 0
	return slowest
}

// end stops the callers, and returns the host of the cluster's only agent.
func (l *load) end(c *cluster) *peer {
	t := c.t
	t.Helper()
	l.awaitReceipts(1)
	for _, stop := range l.stops {
		stop()
	}
	c.awaitMembership()
	host := c.soleHost(l.agent)
	if listed := l.caller.agents(); len(listed) != 1 || listed[0].Host != host.name {
		t.Errorf("the cluster lists %+v, want one agent on %s", listed, host)
	}
	return host
}

// verify ends the load, and checks that there is one mailbox, in which each
// message is where its receipt said. Two copies would have given a number twice.
func (l *load) verify(c *cluster) {
	t := c.t
	t.Helper()
	inbox := l.end(c).inbox(l.agent)
	if len(inbox) != len(l.receipts) {
		t.Errorf("the mailbox has %d messages, but gave %d receipts", len(inbox), len(l.receipts))
	}
	for _, m := range inbox {
		if receipt := l.receipts[string(m.Body)]; receipt != strconv.Itoa(m.Seq) {
			t.Fatalf("%.40q is message %d, but its receipt says %q", m.Body, m.Seq, receipt)
		}
	}
}
