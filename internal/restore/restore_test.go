package restore_test

import (
	"errors"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/directory/registry/registrytest"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/engine/enginetest"
	"github.com/fpnode/fpnode/internal/restore"
	"github.com/fpnode/fpnode/internal/wire"
)

// site is a monitor's Env, for one start.
type site struct {
	*registrytest.Site
	monitor  *restore.Monitor
	caughtUp bool
}

func (s *site) ExpireHeld() {}

func (s *site) Release(caughtUp bool) {
	s.caughtUp = caughtUp
	s.Begin()
}

func (s *site) SetAlive(other addmemory.Site, alive bool) {
	s.Roster.SetAlive(other, alive)
	s.monitor.Reconsider()
}

func (s *site) Put(name string, r *wire.Record, _ bool) {
	s.Engine.Write(engine.Write{Key: []byte(wire.RecordPrefix + name), Value: wire.RecordFormat.Encode(r)})
}

// cluster is three sites, each of which the other two watch.
type cluster struct {
	*registrytest.Cluster
	sites map[addmemory.Site]*site
}

// newCluster returns once each store has been reported.
func newCluster(t *testing.T) *cluster {
	c := &cluster{sites: map[addmemory.Site]*site{}}
	c.Cluster = registrytest.NewCluster(t, 3, 2, func(peer *registrytest.Site) {
		s := &site{Site: peer}
		m := restore.Open(peer.Engine, peer.Roster, peer.Registry, s, peer.State.StoreAge)
		s.monitor, c.sites[peer.Site] = m, s
		peer.Held, peer.OnSync = true, m.Synced
		peer.OnState = func(awaited bool) { peer.State.StoreAge = m.Commit(awaited) }
		peer.Intercept = func(from addmemory.Site, frame wire.Frame) bool {
			if !restore.Takes(frame) {
				return m.Holding()
			}
			m.Receive(from, frame)
			return true
		}
	})
	c.Run(2 * time.Second)
	return c
}

// spawn starts agents on site 1, and lets the watchers hear of that.
func (c *cluster) spawn(names ...string) {
	for _, name := range names {
		c.At(1).Spawn(name, agentrt.Spec{Kind: "counter"})
	}
	c.Run(2 * time.Second)
}

// restart starts a site again, on the given store if that is not nil.
func (c *cluster) restart(number addmemory.Site, store enginetest.Store) *site {
	if store != nil {
		c.At(number).Store = store
	}
	c.At(number).Restart()
	return c.sites[number]
}

func TestANewStoreWaitsForNoWatcherThatIsDown(t *testing.T) {
	c := newCluster(t)
	c.At(1).Cut = true
	s := c.restart(1, enginetest.Store{})
	s.monitor.Link(2, false)
	s.monitor.Link(3, false)
	c.Settle()
	if s.Held {
		t.Error("it is held")
	}
}

func TestARestartIsReleasedByItsWatchers(t *testing.T) {
	c := newCluster(t)
	c.spawn("x")
	s := c.restart(1, nil)
	if !s.monitor.Holding() {
		t.Fatal("it began without a hold")
	}
	c.Settle()
	if s.Held || s.caughtUp || !s.Entry("x").Present() {
		t.Errorf("held: %t, caught up: %t, entry: %+v", s.Held, s.caughtUp, s.Entry("x").Stored())
	}
}

func TestOneWatcherIsEnoughAfterAMomentForTheOthers(t *testing.T) {
	c := newCluster(t)
	c.At(3).Cut = true
	s := c.restart(1, nil)
	c.Run(s.Engine.Timing.Grace - time.Millisecond)
	if !s.Held {
		t.Error("the silent watcher had no time to say that it remembers more")
	}
	c.Run(time.Millisecond)
	if s.Held {
		t.Error("it is still held")
	}
}

func TestThereIsNoReleaseWhileTheWatchersAreSilent(t *testing.T) {
	c := newCluster(t)
	c.Drop = func(sent enginetest.Sent) bool { return sent.To == 1 }
	s := c.restart(1, nil)
	s.monitor.Link(3, false)
	c.Run(time.Hour)
	if refusal := s.monitor.Refusal(); !s.Held || !strings.Contains(refusal.Detail, "hears from b, c") {
		t.Fatalf("held: %t, with the refusal %v", s.Held, refusal)
	}
	if c.At(2).Roster.Alive(1) {
		t.Error("the others were not told to do without it")
	}
	c.Drop = nil
	c.Run(3 * time.Second)
	if s.Held || !c.At(2).Roster.Alive(1) {
		t.Errorf("after an answer, held: %t, taken for alive: %t", s.Held, c.At(2).Roster.Alive(1))
	}
}

func TestThereIsNoReleaseWhileTheWatchersAreDown(t *testing.T) {
	c := newCluster(t)
	s := c.restart(1, nil)
	s.monitor.Link(2, false)
	s.monitor.Link(3, false)
	c.Run(time.Hour)
	if !s.Held {
		t.Fatal("it was released with no answer")
	}
	s.monitor.Link(2, true)
	c.Settle()
	if s.Held {
		t.Error("it waits for the other watcher, which is down")
	}
}

func TestAnOlderCopyCatchesUpWithEveryMemberAndIsReleased(t *testing.T) {
	c := newCluster(t)
	c.spawn("moves", "stays", "stops")
	older := maps.Clone(c.At(1).Store)
	c.At(1).Move("moves", c.At(2))
	c.At(1).Stop("stops")
	c.spawn("later")

	c.At(3).Cut = true
	s := c.restart(1, older)
	c.Run(time.Minute)
	if awaited := s.monitor.Awaited(); !s.Held || !s.monitor.Behind() || !slices.Equal(awaited, []string{"c"}) {
		t.Fatalf("held: %t, behind: %t, awaited: %v", s.Held, s.monitor.Behind(), awaited)
	}
	c.At(3).Cut = false
	c.Run(3 * time.Second)
	if s.Held || !s.caughtUp {
		t.Fatalf("held: %t, caught up: %t", s.Held, s.caughtUp)
	}
	for name, present := range map[string]bool{"moves": false, "stays": true, "stops": false, "later": false} {
		if r := s.Synced(name); r.Tables.Present != present || !r.Rewound || r.Acceptor.Claim.Birth == 0 {
			t.Errorf("%s should be present: %t, rewound, and have its vote; it has %+v", name, present, r)
		}
	}

	s = c.restart(1, nil)
	c.Settle()
	if s.Held || s.caughtUp {
		t.Errorf("at the next start, held: %t, caught up again: %t", s.Held, s.caughtUp)
	}
}

func TestAnOlderCopyThatIsNoticedLateStopsTheSite(t *testing.T) {
	c := newCluster(t)
	older := maps.Clone(c.At(1).Store)
	c.SetDown(3, true)
	c.spawn("x")
	c.At(2).Cut, c.At(3).Cut = true, false
	s := c.restart(1, older)
	c.Run(2 * time.Second)
	if s.Held {
		t.Fatal("the watcher that missed the reports did not release it")
	}
	c.At(2).Cut = false
	c.Run(3 * time.Second)
	if !errors.Is(s.Engine.Err(), restore.ErrBehind) {
		t.Fatalf("the site has the error %v", s.Engine.Err())
	}
	s = c.restart(1, nil)
	c.Run(time.Second)
	if !s.caughtUp {
		t.Error("the next start did not catch up")
	}
}

func TestAFarewellStandsUntilTheSiteStartsAgain(t *testing.T) {
	for _, empty := range []bool{true, false} {
		c := newCluster(t)
		leftEmpty := func() bool {
			return restore.LeftEmpty([]wire.Watched{c.sites[2].monitor.Watched(1), c.sites[3].monitor.Watched(1)}, 0)
		}
		c.sites[1].monitor.Farewell(empty)
		c.Run(time.Second)
		c.restart(2, nil)
		c.restart(3, nil)
		c.Settle()
		if leftEmpty() != empty {
			t.Errorf("after a farewell with empty %t, LeftEmpty is %t", empty, leftEmpty())
		}
		// One watcher sees the start, and no report follows it.
		c.At(3).Cut = true
		c.restart(1, nil)
		c.Settle()
		if leftEmpty() {
			t.Error("the farewell has outlasted a start")
		}
	}
}

func TestLeftEmptyNeedsAFarewellThatNothingFollows(t *testing.T) {
	farewell := wire.Watched{Reached: wire.Reached{Progress: 5, Empty: true}, Started: 2}
	for name, test := range map[string]struct {
		other    wire.Watched
		departed int
		want     bool
	}{
		"another watcher missed it":   {other: wire.Watched{Reached: wire.Reached{Progress: 4}, Started: 2}, want: true},
		"another has a later report":  {other: wire.Watched{Reached: wire.Reached{Progress: 6}}},
		"another saw the next start":  {other: wire.Watched{Started: 5}},
		"a member has departed since": {departed: 1},
	} {
		if got := restore.LeftEmpty([]wire.Watched{test.other, farewell}, test.departed); got != test.want {
			t.Errorf("%s: got %t", name, got)
		}
	}
}

func TestAMemberIsReadAgainIfItsPagesMayBeOutOfDate(t *testing.T) {
	for name, outdate := range map[string]func(c *cluster, s *site){
		"it has restarted": func(_ *cluster, s *site) { s.monitor.Link(2, true) },
		"the view has settled": func(c *cluster, s *site) {
			asked := enginetest.Frames[*wire.AskRecords](c.Cluster.Cluster)
			s.monitor.Receive(3, &wire.Records{Page: asked[len(asked)-1].Page, Views: []directory.View{s.Roster.View()}})
		},
	} {
		t.Run(name, func(t *testing.T) {
			c := newCluster(t)
			older := maps.Clone(c.At(1).Store)
			c.spawn("x")
			c.At(3).Cut = true
			c.Drop = func(sent enginetest.Sent) bool {
				if page, isPage := sent.Frame.(*wire.Records); isPage {
					page.Views = append([]directory.View{directory.NewView([]addmemory.Site{1, 2}, nil)}, page.Views...)
				}
				return false
			}
			s := c.restart(1, older)
			c.Run(time.Minute)
			before := s.monitor.Awaited()
			outdate(c, s)
			if after := s.monitor.Awaited(); !slices.Equal(before, []string{"c"}) || !slices.Equal(after, []string{"b", "c"}) {
				t.Errorf("it awaited %v, and then %v", before, after)
			}
		})
	}
}

func TestASiteThatStopsIsDownAtOnceUntilItsNextSession(t *testing.T) {
	c := newCluster(t)
	c.sites[1].monitor.Farewell(false)
	c.Settle()
	if c.At(2).Roster.Alive(1) || c.At(3).Roster.Alive(1) {
		t.Fatal("the others wait for its links to fail")
	}
	if c.sites[2].monitor.Link(1, true); !c.At(2).Roster.Alive(1) {
		t.Error("it is still taken for down")
	}
}
