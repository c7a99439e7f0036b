package migrate_test

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt/migrate"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine/enginetest"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/internal/wire"
)

// while is longer than an offer lasts, and than any wait before a repeat.
const while = 5 * time.Second

func refused(err *fault.Error, cause string) bool {
	return err != nil && errors.Is(err, fault.MoveRefused) && strings.Contains(err.Detail, cause)
}

// loseImage has x leave a for b, and returns the image, which has not arrived.
func loseImage(t *testing.T) (*cluster, *agent, *wire.Image) {
	c := newCluster(t)
	x := c.spawn("x")
	c.Drop = is[*wire.Image]
	x.moveTo("b")
	c.Settle()
	c.wantOn()
	c.Drop = nil
	return c, x, enginetest.Frames[*wire.Image](c.Cluster.Cluster)[0]
}

func TestSourceKeepsTheImageUntilTheDestinationHasStoredIt(t *testing.T) {
	c := newCluster(t)
	x, b := c.spawn("x"), c.sites[2]
	x.parts = []wire.Part{{Key: wire.PartKey{Class: wire.FolderPart, Text: "f"}, Value: []byte("state")}}
	b.SlowDisk = true
	x.moveTo("b")
	c.Run(while)
	c.wantOn(2)
	if parts := b.agents["x"].parts; len(parts) != 1 || string(parts[0].Value) != "state" || x.state != suspended {
		t.Fatalf("the parts %+v came, and the source's copy is %s", parts, x.state)
	}

	b.SlowDisk = false
	c.Settle()
	if pointers := x.name.Entry.Pointers(); x.state != removed || pointers[0].Site != 2 {
		t.Errorf("the source's copy is %s, and its pointers are %v", x.state, pointers)
	}
}

func TestImageLeavesOnlyOnceTheDepartureIsStored(t *testing.T) {
	c := newCluster(t)
	x := c.spawn("x")
	c.At(1).SlowDisk = true
	x.moveTo("b")
	c.Run(while)
	c.wantOn()
	c.At(1).Restart()
	c.Run(while)
	c.wantOn(1)
}

func TestAgentStaysUnlessItCanGo(t *testing.T) {
	// The parts share their memory.
	huge := slices.Repeat([]wire.Part{{Value: make([]byte, 1<<20)}}, limit.ImageBytes>>20)
	for name, test := range map[string]struct {
		prepare func(*cluster, *agent)
		wait    time.Duration
		cause   string
	}{
		"b lacks the kind":    {func(c *cluster, _ *agent) { clear(c.sites[2].kinds) }, 0, "has no kind"},
		"b is being drained":  {func(c *cluster, _ *agent) { c.At(2).Roster.SetPhase(members.Draining) }, 0, "being drained"},
		"b is suspect":        {func(c *cluster, _ *agent) { c.SetDown(2, true) }, 0, "not answering"},
		"b is silent":         {func(c *cluster, _ *agent) { c.At(2).Cut = true }, while, "not answering"},
		"the agent is rushed": {func(_ *cluster, x *agent) { x.impatient = true }, 0, "not answering"},
		"it is too large":     {func(_ *cluster, x *agent) { x.parts = huge }, 0, "too large"},
	} {
		t.Run(name, func(t *testing.T) {
			c := newCluster(t)
			x := c.spawn("x")
			stay := x.name.Entry.Stay()
			test.prepare(c, x)
			x.moveTo("b")
			c.Run(test.wait)
			c.wantOn(1)
			if entry := x.name.Entry; !refused(x.refusal, test.cause) || !entry.Present() || entry.Stay() != stay {
				t.Errorf("the move ended with %v, in stay %v", x.refusal, entry.Stay())
			}
		})
	}
}

func TestAgentMayLingerAfterTheDestinationHasAgreed(t *testing.T) {
	c := newCluster(t)
	x := c.spawn("x")
	x.lingers = true
	x.moveTo("b")
	c.Run(while)
	c.wantOn(1)
	x.lingers = false
	x.touch()
	c.Settle()
	c.wantOn(2)
}

func TestEveryPeerWithTheLabelIsTried(t *testing.T) {
	for _, test := range []struct {
		unwilling []addmemory.Site
		host      addmemory.Site
	}{{[]addmemory.Site{2}, 3}, {[]addmemory.Site{3}, 2}, {[]addmemory.Site{2, 3}, 1}} {
		c := newCluster(t)
		x, all := c.spawn("x"), c.Members()
		all[1].Labels, all[2].Labels = map[string]string{"zone": "eu"}, map[string]string{"zone": "eu"}
		c.At(1).Roster.Set(all)
		for _, site := range test.unwilling {
			clear(c.sites[site].kinds)
		}
		x.moveTo("zone=eu")
		c.Settle()
		c.wantOn(test.host)
		if refused(x.refusal, "has no kind") != (test.host == 1) {
			t.Errorf("with %v unwilling, the refusal is %v", test.unwilling, x.refusal)
		}
	}
}

func TestLostImageIsSentAgain(t *testing.T) {
	for name, restart := range map[string]func(*cluster){
		"no restart":               func(*cluster) {},
		"the source restarts":      func(c *cluster) { c.At(1).Restart() },
		"the destination restarts": func(c *cluster) { c.At(2).Restart() },
	} {
		t.Run(name, func(t *testing.T) {
			c, _, _ := loseImage(t)
			restart(c)
			c.Run(while)
			c.wantOn(2)
		})
	}
}

func TestRepeatedImageIsTakenOnce(t *testing.T) {
	c, _, image := loseImage(t)
	b := c.sites[2]
	b.receive(1, image)
	b.receive(1, image)
	b.agents["x"].moveTo("c")
	c.Run(while)
	b.receive(1, image)
	c.Run(while)
	c.wantOn(3)
	if arrivals := b.Engine.Counters.Arrivals; arrivals != 1 {
		t.Errorf("the agent arrived %d times", arrivals)
	}
}

func TestImageNeedsThePermitOfThisStart(t *testing.T) {
	c, _, image := loseImage(t)
	c.At(2).Restart()
	c.sites[2].receive(1, image)
	c.wantOn()
}

func TestAgentIsTakenBackOnlyOnAStoredRefusal(t *testing.T) {
	for name, reopen := range map[string]func(*site){
		"b serves again": func(b *site) { b.Roster.SetPhase(members.Serving) },
		"b restarts":     func(b *site) { b.Restart() },
	} {
		t.Run(name, func(t *testing.T) {
			c, x, image := loseImage(t)
			b := c.sites[2]
			// News of the agent's return would turn the late copy away as well.
			c.Drop = func(sent enginetest.Sent) bool { return sent.To == 2 && !is[*wire.Offer](sent) }
			b.Roster.SetPhase(members.Draining)
			b.SlowDisk = true
			c.Run(while)
			c.wantOn()

			b.SlowDisk = false
			c.Settle()
			c.wantOn(1)
			if !refused(x.refusal, "being drained") || !x.name.Entry.Present() {
				t.Fatalf("the move ended with %v, in stay %v", x.refusal, x.name.Entry.Stay())
			}

			reopen(b)
			c.sites[2].receive(1, image)
			c.Settle()
			c.wantOn(1)
			verdicts := enginetest.Frames[*wire.Verdict](c.Cluster.Cluster)
			if last := verdicts[len(verdicts)-1]; !refused(last.Refusal, "turned this move down") {
				t.Errorf("the late copy got %+v", last)
			}
		})
	}
}

func TestImageThatARestartTookIsLostUnlessItArrived(t *testing.T) {
	for name, test := range map[string]struct {
		arrived bool
		source  state
		hosts   []addmemory.Site
	}{"it arrived": {true, removed, []addmemory.Site{2}}, "it did not": {false, lost, nil}} {
		t.Run(name, func(t *testing.T) {
			c, _, image := loseImage(t)
			c.Drop = is[*wire.Ack]
			if test.arrived {
				c.sites[2].receive(1, image)
			}
			c.At(1).Restart()
			x := c.sites[1].agents["x"]
			x.mover.LoseImage()
			c.Settle()
			// The first copy may still be on its way.
			c.sites[2].receive(1, image)
			c.wantOn(test.hosts...)
			if x.state != test.source {
				t.Errorf("the source's copy is %s, want %s", x.state, test.source)
			}
		})
	}
}

type carrier struct{ tickets []migrate.Clearance }

func (c *carrier) Carry(t migrate.Clearance) bool {
	c.tickets = append(c.tickets, t)
	return true
}

func TestAnotherCarrierGetsTheTicketAndNoImageIsSent(t *testing.T) {
	c := newCluster(t)
	x, group := c.spawn("x"), &carrier{}
	x.mover.SetCarrier(group)
	x.mover.MoveTo("b")
	x.touch()
	c.Run(while)
	want := migrate.Clearance{To: 2, Place: "b", Permit: c.At(2).Entry("x").GrantPermit()}
	if !slices.Equal(group.tickets, []migrate.Clearance{want}) || slices.ContainsFunc(c.Sent, is[*wire.Image]) {
		t.Errorf("the carrier got %+v, want %+v and no image", group.tickets, want)
	}
}

func TestDrainDealsAgentsOut(t *testing.T) {
	c, names := newCluster(t), []string{"w", "x", "y", "z"}
	for _, name := range names {
		c.spawn(name)
	}
	c.At(1).Roster.SetPhase(members.Draining)
	c.At(1).Reconsider()
	c.Settle()
	var hosts []addmemory.Site
	for _, name := range names {
		hosts = append(hosts, c.hosts(name)...)
	}
	slices.Sort(hosts)
	if !slices.Equal(hosts, []addmemory.Site{2, 2, 3, 3}) {
		t.Errorf("the agents are on the sites %v, want two on each of the others", hosts)
	}
}

func TestDrainSaysWhyItIsStuckAndTriesAgain(t *testing.T) {
	c := newCluster(t)
	x := c.spawn("x")
	wantStuck := func(cause string) {
		t.Helper()
		c.Run(while)
		c.wantOn(1)
		if refusal, stuck := x.mover.Stuck(); !stuck || !refused(refusal, cause) {
			t.Fatalf("stuck is %v, with %v; want %q", stuck, refusal, cause)
		}
	}
	c.At(1).Roster.SetPhase(members.Draining)
	c.At(1).Roster.SetAlive(2, false)
	c.At(1).Roster.SetAlive(3, false)
	x.touch()
	wantStuck("no other peer is alive")

	c.At(2).Roster.SetPhase(members.Draining)
	c.At(1).Roster.SetAlive(2, true)
	wantStuck("peer b is being drained")

	c.At(2).Roster.SetPhase(members.Serving)
	c.Run(while)
	c.wantOn(2)
}
