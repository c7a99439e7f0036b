//go:build unix

package tests

import (
	"fmt"
	"net/http"
	"sync/atomic"
	"testing"
	"time"
)

// balancer sends each request to the next peer that says that it is ready.
type balancer struct {
	peers []*peer
	turn  atomic.Int64
}

// promisedLinger is how long a peer that was ready goes on taking requests, at least.
const promisedLinger = time.Second

// expect tries only one ready peer, so any error of that one shows.
func (b *balancer) expect(status int, request func(*peer) answer) error {
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); {
		p, asked := b.peers[int(b.turn.Add(1))%len(b.peers)], time.Now()
		// On a busy machine, the answer may be too old to act on.
		if p.probe("/readyz").status == http.StatusOK && time.Since(asked) < promisedLinger/4 {
			return request(p).check(status)
		}
	}
	return fmt.Errorf("no peer has been ready for %v", patience)
}

// supervisedLoad calls agents of every level through a balancer, and spawns quorum agents.
type supervisedLoad struct {
	*cluster
	balancer
	// calls counts the receipts of each agent.
	calls  map[string]*atomic.Int64
	spawns atomic.Int64
	stops  []func()
}

func (c *cluster) startSupervisedLoad() *supervisedLoad {
	l := &supervisedLoad{cluster: c, balancer: balancer{peers: c.peers}, calls: map[string]*atomic.Int64{}}
	for _, p := range c.peers {
		p.spawnEachLevel(p.name + "-")
		for _, level := range levels {
			name, calls := p.name+"-"+level, new(atomic.Int64)
			l.calls[name] = calls
			l.repeat(calls, func() error { return l.add(name) })
		}
	}
	l.repeat(&l.spawns, func() error {
		name := fmt.Sprint("new-", l.spawns.Load())
		if err := l.expect(http.StatusCreated, func(p *peer) answer { return p.trySpawn(name, quorumCounter) }); err != nil {
			return err
		}
		return l.add(name)
	})
	return l
}

// add has no idempotency key, which would hide a repeat.
func (l *supervisedLoad) add(name string) error {
	return l.expect(http.StatusOK, func(p *peer) answer { return p.trySend(name, "1") })
}

func (l *supervisedLoad) repeat(count *atomic.Int64, do func() error) {
	l.stops = append(l.stops, inBackground(l.t, func() error {
		if err := do(); err != nil {
			return err
		}
		count.Add(1)
		time.Sleep(roundPause)
		return nil
	}))
}

func (l *supervisedLoad) awaitProgress() {
	l.t.Helper()
	must(l.t, awaitAbove(&l.spawns, l.spawns.Load()+3, "spawns"))
	for name, calls := range l.calls {
		must(l.t, awaitAbove(calls, calls.Load()+1, "calls of "+name))
	}
}

func (l *supervisedLoad) verify() {
	l.t.Helper()
	for _, stop := range l.stops {
		stop()
	}
	p := l.cluster.peers[0]
	for name, calls := range l.calls {
		p.expectTotal(name, 1+int(calls.Load()))
	}
	for i := range l.spawns.Load() {
		p.expectTotal(fmt.Sprint("new-", i), 1)
	}
	l.t.Logf("%d spawns and %d probes", l.spawns.Load(), l.turn.Load())
}

func TestASupervisorRestartsEachPeerInTurnAndFailsNoCaller(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 3, handingOver...)
	load := c.startSupervisedLoad()
	load.awaitProgress()
	for i, p := range c.peers {
		p.terminate()
		// One restart follows its exit at once.
		if i != 1 {
			load.awaitProgress()
		}
		p.launch(handingOver...)
		p.awaitServing()
		p.awaitReady()
	}
	load.awaitProgress()
	load.verify()
	c.expectSound()
}
