package replica_test

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/agentrt/code"
	"github.com/fpnode/fpnode/agentrt/host/hosttest"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/wire"
)

// while is longer than any wait before a repeat, a takeover or a repair.
const while = 10 * time.Second

var levels = []agentrt.Protection{agentrt.Quorum, agentrt.Guarded}

func TestOutputsWaitUntilEnoughWitnessesHaveTheStep(t *testing.T) {
	for level, needed := range map[agentrt.Protection]int{agentrt.Quorum: 1, agentrt.Guarded: 2} {
		t.Run(string(level), func(t *testing.T) {
			c := newCluster(t, 3)
			x, s := c.spawn(level)
			y := c.NewStream(c.At(1).Spawn("y", agentrt.Spec{Kind: "counter", Protect: agentrt.Memory}))
			// With the stream to y open, a send waits for nothing but its own step.
			s.Send(1, 1, "tell")
			c.At(2).SlowDisk, c.At(3).SlowDisk = true, true
			s.Send(1, 2, "tell")
			for _, witness := range x.Witnesses[:needed] {
				c.Run(time.Second)
				c.want(s, "1")
				if steps := c.At(1).Engine.Counters.Steps; steps != 3 {
					t.Fatalf("%d steps have run, want two of x and one of y", steps)
				}
				c.At(witness).SlowDisk = false
			}
			c.Run(while)
			c.want(s, "1", "2")
			y.Send(1, 1, "")
			c.want(y, "3")
		})
	}
}

func TestFirstWitnessTakesOverOnceTheHostIsSuspect(t *testing.T) {
	for _, level := range levels {
		t.Run(string(level), func(t *testing.T) {
			c := newCluster(t, 3)
			x, s := c.spawn(level)
			heir := x.Witnesses[0]
			s.Send(1, 1, "")
			c.At(1).Cut = true
			s.Send(1, 2, "")
			c.Run(while)
			c.wantHosts(1)

			c.SetDown(1, true)
			c.Run(while)
			c.wantHosts(1, heir)
			for seq := range uint64(2) {
				s.Send(heir, seq+1, "")
			}
			c.want(s, "1", "2")

			// The old host's own run of the second step never gets a receipt.
			c.SetDown(1, false)
			c.Run(while)
			c.wantHosts(heir)
			c.want(s, "1", "2")
		})
	}
}

// replaceWitness has a witness of x be down until another site has its place.
func replaceWitness(c *cluster, x *wire.Info) (gone addmemory.Site) {
	c.t.Helper()
	gone, repair := x.Witnesses[0], c.At(1).Engine.Timing.Repair
	c.SetDown(gone, true)
	c.Run(repair - time.Millisecond)
	// The replica sets no timer for this. Its site wakes it.
	c.At(1).Reconsider()
	c.Run(time.Millisecond)
	if !c.seats[1].Stay().Includes(gone) {
		c.t.Fatal("the witness was replaced while it was only suspect")
	}
	c.At(1).Reconsider()
	c.Run(while)
	return gone
}

func TestWitnessThatIsGoneIsReplaced(t *testing.T) {
	c := newCluster(t, 4)
	x, s := c.spawn(agentrt.Quorum)
	s.Send(1, 1, "")
	gone := replaceWitness(c, x)
	if stay := c.seats[1].Stay(); stay.Includes(gone) || len(stay.Witnesses) != 2 {
		t.Fatalf("site %d is gone, and the witnesses are %v", gone, stay.Witnesses)
	}
	// The newcomer alone now makes a majority with the host.
	c.At(x.Witnesses[1]).Cut = true
	s.Send(1, 2, "")
	c.want(s, "1", "2")
}

func TestSiteThatDroppedItsReplicaKeepsOutOfThatStay(t *testing.T) {
	c := newCluster(t, 4)
	x, _ := c.spawn(agentrt.Quorum)
	first := sent[*wire.Replicate](c)[0]
	gone := replaceWitness(c, x)
	c.SetDown(gone, false)
	c.Run(while)
	if record := c.At(gone).Synced("x"); record.Replica != nil || record.Refused != x.Counter {
		t.Fatalf("the site has not dropped and refused the stay that is over: %+v", record)
	}

	for _, test := range []struct {
		name   string
		forget func(*hosttest.Site)
	}{
		{"after a restart", func(*hosttest.Site) {}},
		{"once its entry has expired", func(s *hosttest.Site) { delete(s.Store, wire.RecordPrefix+"x") }},
	} {
		test.forget(c.At(gone))
		c.At(gone).Restart()
		c.At(gone).OnFrame(x.Witnesses[1], first)
		c.Settle()
		if stay := c.seats[gone].Stay(); stay != nil || c.seats[gone].Joining() != nil {
			t.Errorf("%s, a late copy drew it into %+v", test.name, stay)
		}
	}
}

func TestRefusedStayIsNotJoinedThoughItIsTheLatest(t *testing.T) {
	c := newCluster(t, 3)
	x, _ := c.spawn(agentrt.Quorum)
	first := sent[*wire.Replicate](c)[0]
	delete(c.At(2).Store, wire.RecordPrefix+"x")
	c.At(2).Restart()
	c.At(2).Entry("x").Refuse(x.Counter)
	c.At(2).OnFrame(1, first)
	c.Settle()
	if stay := c.seats[2].Stay(); stay != nil && stay.Counter == x.Counter {
		t.Errorf("the site has joined %+v", stay)
	}
	absent := func(f *wire.Standing) bool { return f.Status.Absent == x.Counter }
	if !slices.ContainsFunc(sent[*wire.Standing](c), absent) {
		t.Error("the host was not told that the site takes no part")
	}
}

// recoverAt gives the result of an operator's order.
func (c *cluster) recoverAt(site addmemory.Site) engine.Result {
	c.t.Helper()
	if err := c.seats[site].Recover(1, c.At(site).Engine.After(while)); err != nil {
		c.t.Fatal(err)
	}
	c.Run(while)
	if len(c.At(site).Results) != 1 {
		c.t.Fatalf("the order has the results %+v", c.At(site).Results)
	}
	return c.At(site).Results[0]
}

func TestMinorityGoesOnOnlyByAForcedRecovery(t *testing.T) {
	c := newCluster(t, 3)
	_, s := c.spawn(agentrt.Quorum)
	s.Send(1, 1, "")
	c.SetDown(1, true)
	c.SetDown(2, true)
	c.Run(while)
	if present := c.At(3).Entry("x").Present(); present || !c.seats[3].Halted() {
		t.Fatalf("the last witness is not halted; present is %v", present)
	}
	if result := c.recoverAt(3); result.Fault != nil || result.Agent.Host != 3 {
		t.Fatalf("the recovery gave %+v", result)
	}
	s.Send(3, 2, "")
	c.want(s, "1", "2")
}

func TestRecoveryIsRefusedUnlessItIsNeededAndPossible(t *testing.T) {
	c := newCluster(t, 3)
	c.At(2).Name("x")
	if err := c.seats[2].Recover(1, c.At(2).Engine.After(while)); !errors.Is(err, fault.NotFound) {
		t.Errorf("without a replica, the recovery gave %v", err)
	}
	c.spawn(agentrt.Quorum)
	if result := c.recoverAt(2); result.Fault == nil || result.Fault.Code != fault.Conflict {
		t.Errorf("with all alive, the recovery gave %+v", result)
	}
	c.wantHosts(1)
}

// unguarded starts x on site 1, as a module that wants a guard and has none yet.
func (c *cluster) unguarded() *hosttest.Name {
	s := c.At(1)
	spawn := &wire.Spawn{Spec: agentrt.Spec{Kind: code.ModulePrefix + "x", Protect: agentrt.Guarded}}
	spawn.Policy.Guarded, spawn.Policy.Size = true, 1
	claim := directory.Claim{ID: 1, Birth: 1, Origin: 1, Spec: string(wire.SpawnFormat.Encode(spawn))}
	s.Entry("x").ReceiveCreate(1, &wire.Create{Claim: claim, Permit: s.Entry("x").GrantPermit(), View: s.Roster.View().ID})
	return s.Name("x")
}

func TestEvacuationEndsWhenTheCodeRunsAgain(t *testing.T) {
	c := newCluster(t, 1)
	c.Module = code.Code{Held: true, Err: fault.New(fault.UnknownKind, "it does not compile")}
	agents := c.unguarded().Agents
	c.Run(time.Second)
	if agents.Stuck() == nil {
		t.Fatal("the agent did not try to leave")
	}

	// A compiler that tries again may well fail again.
	c.Module = code.Code{Held: true}
	c.Run(while)
	if agents.Stuck() == nil {
		t.Error("the evacuation ended before the code was ready")
	}

	c.Module.Kind = hosttest.Counter
	c.At(1).Code.Fetched(c.At(1).OnFrame)
	c.Settle()
	if agents.Stuck() != nil || agents.Active() || agents.Empty() {
		t.Errorf("the agent can run, but is not at rest here: %v", agents.Stuck())
	}
}
