package tests

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"
)

func TestQuorumCounterOutlivesTenHostsInARow(t *testing.T) {
	t.Parallel()
	loseHosts(t, 10, (*peer).kill)
}

// loseHosts fails the host of a counter under load, kills it if that has not, and
// replaces it. It returns each pause.
func loseHosts(t testing.TB, count int, fail func(host *peer)) (pauses []time.Duration) {
	c := startCluster(t, 5)
	caller := c.peers[0]
	c.peers[1].spawnProtected("count", quorumCounter)
	load, stopChecking := startAdding(caller, "count"), caller.keepChecking()
	for range count {
		host, witnesses := c.awaitGroup("count")
		if host == caller {
			caller.move("count", witnesses[0])
			host, _ = c.awaitGroup("count")
		}
		load.awaitReceipts(20)
		pauses = append(pauses, load.pause(func() { fail(host) }))
		if host.process != nil {
			host.kill()
		}
		c.replaceKilled(host)
	}
	stopChecking()
	load.verifyTotal(c)
	if epoch := caller.locate("count").Epoch; epoch < count {
		t.Errorf("%d takeovers led only to epoch %d", count, epoch)
	}
	c.expectSound()
	return pauses
}

func TestQuorumAgentOutlivesEitherEndOfAMove(t *testing.T) {
	for name, victim := range moveEnds {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			killInMidMove(t, victim)
		})
	}
}

var moveEnds = map[string]func(source, destination *peer) *peer{
	"source":      func(source, _ *peer) *peer { return source },
	"destination": func(_, destination *peer) *peer { return destination },
}

// killInMidMove kills one end of a move at each of its stages, and returns the pauses.
func killInMidMove(t testing.TB, victimOf func(source, destination *peer) *peer) (pauses []time.Duration) {
	c := startCluster(t, 5)
	caller := c.peers[0]
	c.peers[1].spawnProtected("box", quorumMailbox)
	load := startLoad(caller, "box")
	// A large state keeps the agent in transit for long enough to be caught there.
	must(t, load.send(strings.Repeat("x", 2<<20)))
	stopChecking := caller.keepChecking()

	for _, stage := range []func(source, destination *peer) bool{
		func(_, _ *peer) bool { return true },
		func(source, _ *peer) bool { return !source.tables("box").Present },
		func(_, destination *peer) bool {
			r := destination.tables("box").Replica
			return r != nil && r.Host == destination.name
		},
	} {
		source, witnesses := c.awaitGroup("box")
		if source == caller {
			caller.move("box", witnesses[0])
			source, witnesses = c.awaitGroup("box")
		}
		// An outsider needs the whole state.
		destination := except(c.live(), append(witnesses, source, caller)...)[0]
		victim, moved := victimOf(source, destination), make(chan answer, 1)
		load.awaitReceipts(20)
		pauses = append(pauses, load.pause(func() {
			go func() { moved <- caller.tryMove("box", destination.name) }()
			must(t, awaitWithin(patience, time.Millisecond, func() error {
				if !stage(source, destination) {
					return fmt.Errorf("the move from %s to %s has not got far enough", source, destination)
				}
				return nil
			}))
			victim.kill()
		}))
		must(t, checkInterruptedMove(<-moved))
		c.replaceKilled(victim)
	}
	stopChecking()
	load.verify(c)
	c.expectSound()
	return pauses
}

func TestManyQuorumAgentsOutliveTheirPeer(t *testing.T) {
	t.Parallel()
	agents := volume(1200)
	c := startCluster(t, 4)
	caller, host := c.peers[0], c.peers[1]
	inPool(t, agents, func(i int) error {
		name := fmt.Sprint("count-", i)
		return errors.Join(host.trySpawn(name, quorumCounter).check(http.StatusCreated), host.trySend(name, fmt.Sprint(i)).checkReply(i))
	})
	host.kill()
	inPool(t, agents, func(i int) error { return caller.trySend(fmt.Sprint("count-", i), "1").checkReply(i + 1) })

	takeovers := 0
	for _, p := range c.live() {
		takeovers += p.stat("takeovers")
	}
	if listed := len(caller.agents()); listed != agents || takeovers < agents {
		t.Errorf("of %d agents, %d are listed after %d takeovers", agents, listed, takeovers)
	}
}

func TestSpawnIsRefusedRatherThanWeakened(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 2)
	p := c.peers[0]
	p.trySpawn("x", quorumCounter).refused(http.StatusServiceUnavailable, "unavailable", "needs 3 peers")
	p.fpnode("spawn", "x", "--kind", "counter", "--protect", "guarded").fails(1, "needs 3 peers")
	p.fpnode("send", "x", "--kind", "counter", "--protect", "quorum").fails(1, "needs 3 peers")
	p.fpnode("spawn", "x", "--kind", "counter", "--protect", "quorum", "--replicas", "5").fails(1, "--redundancy 4")
	p.fpnode("spawn", "x", "--kind", "counter", "--protect", "quorum", "--witness", "nobody").fails(1, "unknown_peer", "nobody")
	p.request("PUT", agentPath("x", ""), []byte(`{"kind": "counter", "protect": "guarded", "guards": 0}`)).refused(http.StatusBadRequest, "invalid", "disk")
	p.request("PUT", agentPath("x", ""), []byte(`{"kind": "counter", "protect": "quorum", "replicas": 0}`)).refused(http.StatusBadRequest, "invalid", "3, 5 or 7")
	p.tryLocate("x").refused(http.StatusNotFound, "unknown_agent")

	c.grow(1)
	c.awaitMembership()
	if reply := p.fpnode("send", "x", "7", "--kind", "counter", "--protect", "quorum").succeeds(); reply != "7" {
		t.Errorf("the first message was answered with %q", reply)
	}
	if g := p.group("x"); g.Protect != "quorum" || len(g.Witnesses) != 2 {
		t.Errorf("the first message spawned %+v", g)
	}
}

func TestPinnedWitnessStaysThroughMovesAndItsOwnAbsence(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 5)
	origin, pinned := c.peers[0], c.peers[4]
	origin.fpnode("spawn", "count", "--kind", "counter", "--protect", "quorum", "--witness", pinned.name).succeeds()
	for i, to := range c.peers[1:4] {
		origin.move("count", to)
		origin.expectReply("count", "1", i+1)
		if _, witnesses := c.awaitGroup("count"); len(witnesses) != 2 || !slices.Contains(witnesses, pinned) {
			t.Fatalf("on %s the witnesses are %v", to, witnesses)
		}
	}
	if shown := pinned.fpnode("tables", "count").succeeds(); !mentions(shown, []string{"replica", "p3@", "version"}) {
		t.Errorf("the pinned witness shows:\n%s", shown)
	}

	pinned.kill()
	for _, p := range c.live() {
		p.awaitState(pinned, "suspect")
	}
	for _, command := range [][]string{{"locate", "count"}, {"agents"}} {
		if shown := origin.fpnode(command...).succeeds(); !mentions(shown, []string{"p2", pinned.name, "(1 short)"}) {
			t.Errorf("%v shows:\n%s", command, shown)
		}
	}
	origin.move("count", c.peers[1])
	origin.expectReply("count", "1", 4)

	c.restart(pinned)
	host, witnesses := c.awaitGroup("count")
	if !slices.Contains(witnesses, pinned) {
		t.Fatalf("after its restart the witnesses are %v", witnesses)
	}
	host.kill()
	pinned.expectReply("count", "1", 5)
}
