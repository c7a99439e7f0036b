package tests

import (
	"fmt"
	"net/http"
	"os"
	"slices"
	"strconv"
	"time"
)

var (
	quorumCounter = spec{Kind: "counter", Protect: "quorum"}
	quorumMailbox = spec{Kind: "mailbox", Protect: "quorum"}
)

// group is what a peer says of a protected agent.
type group struct {
	agentInfo
	Guards, Witnesses []string
	Short             int
}

func (g group) copies() []string { return slices.Concat(g.Guards, g.Witnesses) }

type replica struct {
	Host                    string
	Epoch, Counter, Version int
}

func (p *peer) spawnProtected(agent string, s spec) group {
	p.t.Helper()
	return decode[group](p.t, p.trySpawn(agent, s).expect(http.StatusCreated).body)
}

func (p *peer) group(agent string) group {
	p.t.Helper()
	return get[group](p, agentPath(agent, ""))
}

// awaitGroup waits until an agent is short of nothing, and each member of its group
// runs and has the present stay.
func (c *cluster) awaitGroup(agent string) (host *peer, copies []*peer) {
	c.t.Helper()
	eventually(c.t, func() error {
		g := c.live()[0].group(agent)
		host, copies = c.named(g.Host), nil
		for _, name := range g.copies() {
			p := c.named(name)
			if g.Short > 0 || p.process == nil {
				return fmt.Errorf("the group is %+v", g)
			}
			if r := p.tables(agent).Replica; r == nil || r.Epoch != g.Epoch || r.Counter != g.Counter {
				return fmt.Errorf("the group is %+v, but %s has the replica %+v", g, p, r)
			}
			copies = append(copies, p)
		}
		if len(copies) == 0 {
			return fmt.Errorf("the group is %+v", g)
		}
		return nil
	})
	return host, copies
}

// killTogether signals all before it waits for any, so that none has time to act.
func killTogether(peers ...*peer) {
	for _, p := range peers {
		p.signal(os.Kill)
	}
	for _, p := range peers {
		<-p.process.reaped
		p.forgetProcess()
	}
}

// keepChecking fails the test if a check finds a violation before stop is called.
// Peers may be unreachable meanwhile.
func (p *peer) keepChecking() (stop func()) {
	return inBackground(p.t, func() error {
		a := p.request("GET", "/v1/check", nil)
		if err := a.check(http.StatusOK); err != nil || !mentions(string(a.body), []string{`"violations":[]`}) {
			return fmt.Errorf("%v; want no violations", a)
		}
		time.Sleep(roundPause)
		return nil
	})
}

// startAdding is a load on a counter. Each call adds another number, so that a loss
// and a repeat cannot make up for each other.
func startAdding(caller *peer, counter string) *load { return startLoadOf(caller, counter, "%d") }

// verifyTotal ends the load, and checks that the receipts form one chain of totals.
func (l *load) verifyTotal(c *cluster) {
	c.t.Helper()
	host := l.end(c)
	after := map[int]int{}
	for body, reply := range l.receipts {
		added, _ := strconv.Atoi(body)
		total, err := strconv.Atoi(reply)
		must(c.t, err)
		after[total-added] = total
	}
	total := 0
	for step := range len(l.receipts) {
		if after[total] == 0 {
			c.t.Fatalf("of %d receipts, none follows number %d, with the total %d", len(l.receipts), step, total)
		}
		total = after[total]
	}
	host.expectTotal(l.agent, total)
}
