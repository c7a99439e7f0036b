package registry_test

import (
	"slices"
	"testing"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/directory/registry/registrytest"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine/enginetest"
	"github.com/fpnode/fpnode/internal/wire"
)

// outsiders is the sites that are not among a name's registrars.
func outsiders(c *registrytest.Cluster, name string) (sites []*registrytest.Site) {
	for _, site := range c.At(1).Roster.Members(registrars(c, name)...) {
		sites = append(sites, c.At(site))
	}
	return sites
}

func TestAnAckIsRepeatedUntilItsPointerIsStored(t *testing.T) {
	c := newCluster(t, 3)
	source, host := c.At(1), c.At(2)
	source.Spawn("x", spec)
	c.Run(time.Second)
	source.SlowDisk = true
	source.Move("x", host)
	c.Run(time.Second)
	host.Restart()
	before := len(enginetest.Frames[*wire.Ack](c.Cluster))
	c.Run(time.Second)
	if repeats := len(enginetest.Frames[*wire.Ack](c.Cluster)) - before; repeats < 2 || !host.Entry("x").Busy() {
		t.Fatalf("the ack was sent %d times after a restart, and the host has %+v", repeats, host.Record("x").Tables)
	}

	source.SlowDisk = false
	c.Settle()
	if loc := source.Synced("x").Tables.Loc; len(loc) == 0 || loc[0].Site != host.Site {
		t.Errorf("the source has stored the pointers %v", loc)
	}
	before = len(enginetest.Frames[*wire.Ack](c.Cluster))
	c.Run(10 * time.Second)
	if repeats := len(enginetest.Frames[*wire.Ack](c.Cluster)) - before; repeats != 0 || host.Entry("x").Busy() {
		t.Errorf("the ack was sent %d times after it was stored", repeats)
	}
}

func TestALookupLeadsAStrangerToTheAgent(t *testing.T) {
	c := newCluster(t, 7)
	info := c.At(1).Spawn("x", spec)
	i := slices.IndexFunc(c.Sites, func(s *registrytest.Site) bool { return s.Synced("x") == nil })
	entry := c.Sites[i].Entry("x")
	round := entry.Ask()
	c.Run(time.Second)
	if hops := entry.FirstHops(); !entry.Answered(round) || !entry.Finding().Majority || len(hops) == 0 || hops[0].Site != info.Host {
		t.Errorf("the lookup found %+v, and the first hops are %v", entry.Finding(), hops)
	}
	if r := c.Sites[i].Synced("x"); r != nil {
		t.Errorf("a site that only asked has stored %+v", r)
	}
}

func TestASearchFindsAnAgentLostOnlyOnceEveryMemberHasAnswered(t *testing.T) {
	c := newCluster(t, 5)
	host, bystander := outsiders(c, "x")[0], outsiders(c, "x")[1]
	host.Spawn("x", spec)
	c.SetDown(bystander.Site, true)
	c.Leave(host.Site)
	entry := c.At(registrars(c, "x")[0]).Entry("x")
	c.Run(10 * time.Second)
	if entry.Lost() {
		t.Fatal("the agent was found lost while a member that could have it was down")
	}

	c.SetDown(bystander.Site, false)
	c.Run(10 * time.Second)
	if err := entry.Absence(); err.Code != fault.AgentLost {
		t.Fatalf("the name's absence is %v", err)
	}
	c.Run(time.Hour)
	if tombstone, _ := entry.Tombstone(entry.Latest()); !entry.Lost() || tombstone.Site != host.Site {
		t.Errorf("an hour later the tombstone is %+v, want a loss at %d", tombstone, host.Site)
	}
}

func TestASearchFindsAnAgentThatGotAwayUnheard(t *testing.T) {
	c := newCluster(t, 5)
	source, host := outsiders(c, "x")[0], outsiders(c, "x")[1]
	source.Spawn("x", spec)
	c.Drop = is[*wire.Ack]
	source.Move("x", host)
	c.Leave(source.Site)
	c.Run(10 * time.Second)
	for _, site := range registrars(c, "x") {
		if entry := c.At(site).Entry("x"); entry.Lost() || entry.Pointers()[0].Site != host.Site {
			t.Errorf("registrar %d has %+v, want a pointer to %d", site, entry.Stored(), host.Site)
		}
	}
}

func TestAnEndedAgentsEntriesExpireAndItsBirthIsNotUsedAgain(t *testing.T) {
	c := newCluster(t, 5)
	first := c.At(1).Spawn("x", spec)
	c.At(1).Stop("x")
	c.Run(c.At(1).Engine.Timing.Expiry - time.Second)
	if _, kept := c.At(1).Entry("x").Tombstone(first.Counter.Birth); !kept {
		t.Error("the tombstone went before its time")
	}
	c.Run(10 * time.Minute)
	for _, s := range c.Sites {
		if r := s.Synced("x"); r != nil {
			t.Errorf("site %d still has %+v", s.Site, r)
		}
		s.Restart()
	}
	if second := c.At(1).Spawn("x", spec); second.Counter.Birth <= first.Counter.Birth {
		t.Errorf("birth %d follows birth %d", second.Counter.Birth, first.Counter.Birth)
	}
}

func TestNothingExpiresWhileARegistrarIsDown(t *testing.T) {
	c := newCluster(t, 3)
	c.At(1).Spawn("x", spec)
	c.At(1).Stop("x")
	c.Settle()
	c.SetDown(3, true)
	c.Run(10 * time.Minute)
	if c.At(1).Synced("x") == nil || c.At(2).Synced("x") == nil {
		t.Error("a tombstone went without the word of every registrar")
	}
}

func TestAPointerExpiresOnceTheRegistrarsKnowBetter(t *testing.T) {
	c := newCluster(t, 7)
	sites := outsiders(c, "x")
	sites[0].Spawn("x", spec)
	for i := range 3 {
		sites[i].Move("x", sites[i+1])
		c.Run(time.Second)
	}
	sites[3].Entry("x").Publish()
	c.Run(10 * time.Minute)
	for i, s := range sites {
		// The agent remembers two sites, and is at the last.
		if kept := s.Synced("x") != nil; kept != (i > 0) {
			t.Errorf("stay %d: the entry is kept: %t", i, kept)
		}
	}
}

func TestLateRegistrationIsDoubted(t *testing.T) {
	for name, test := range map[string]struct {
		floor          uint64
		acked, doubted bool
	}{
		"alone":             {floor: 1, doubted: true},
		"after a late ack":  {floor: 1, acked: true, doubted: true},
		"but not a new one": {},
	} {
		t.Run(name, func(t *testing.T) {
			s := newCluster(t, 3).At(1)
			// With a floor, the agent has ended, and its tombstone has expired here.
			s.Store[wire.StateKey] = wire.StateFormat.Encode(&wire.State{Forgotten: wire.Forgotten{Floor: test.floor}})
			s.Restart()
			entry := s.Entry("x")
			if test.acked {
				entry.ReceiveAck(2, &wire.Ack{Name: "x", Counter: addmemory.Counter{Birth: 1, Moves: 3}})
			}
			born := directory.Claim{ID: 1, Birth: 1, Origin: 2}
			entry.ReceiveRegister(2, &wire.Register{Name: "x", Registration: directory.Registration{Born: born}})
			if stored := entry.Stored(); !stored.Registration.Live() || stored.Doubted != test.doubted {
				t.Errorf("the entry should be live, and doubted: %t; it is %+v", test.doubted, stored)
			}
		})
	}
}
