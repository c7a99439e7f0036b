package site_test

import (
	"testing"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/internal/site"
	"github.com/fpnode/fpnode/internal/wire"
)

// underSends requires that something happens while a peer accepts a message in every commit.
func (c *cluster) underSends(sender *peer, what string, done func() bool) {
	c.t.Helper()
	c.onTick = func() { c.begin(sender, "box", &site.Send{Body: []byte("x"), Async: true}) }
	start := c.now
	c.until(what, func() bool { return done() || c.now.Sub(start) > 5*time.Second })
	if !done() {
		c.t.Errorf("%s waits for the sends to pause", what)
	}
}

func TestALargeAgentArrivesUnderAsynchronousSends(t *testing.T) {
	for level, peers := range map[agentrt.Protection]int{agentrt.Disk: 2, agentrt.Guarded: 4} {
		t.Run(string(level), func(t *testing.T) {
			c := newCluster(t, peers)
			c.newMailbox("box", level, 200, false)
			c.wait(time.Second)
			var spare *peer
			for _, p := range c.peers {
				if p.store.parts("box") == 0 {
					spare = p
				}
			}
			c.begin(c.peers[0], "box", site.Move{To: c.members[spare.id-1].Name})
			c.underSends(spare, "the arrival", func() bool { return spare.Stats().Arrivals > 0 })
		})
	}
}

func TestALargeProtectedAgentWakesUnderAsynchronousSends(t *testing.T) {
	c := newCluster(t, 3)
	host := c.peers[0]
	c.newMailbox("box", agentrt.Quorum, 200, false)
	c.wait(time.Minute)
	before := host.Stats().Steps
	c.underSends(host, "a step", func() bool { return host.Stats().Steps > before })
}

func TestALookupDoesNotHideANewSize(t *testing.T) {
	c := newCluster(t, 2)
	host := c.peers[0]
	c.newMailbox("box", agentrt.Disk, 200, false)
	c.wait(time.Second)
	c.onTick = func() {
		host.inputs = append(host.inputs, site.Received{From: 2, Frame: &wire.Lookup{Name: "box", Round: 1}})
	}
	c.call(host, "box", site.Trim{Through: 200})
	c.onTick = nil
	c.restartAll()
	c.wait(time.Minute)
	record, err := wire.RecordFormat.Decode(host.store.values[wire.RecordPrefix+"box"])
	if err != nil {
		t.Fatal(err)
	}
	if size := record.Agents[0].StoredSize; size != 0 {
		t.Errorf("the empty mailbox is stored as having %d bytes", size)
	}
}
