package registry_test

import (
	"fmt"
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

// namesRegisteredBy finds names for which a site is a registrar among the sites up to it.
func namesRegisteredBy(last addmemory.Site, redundancy, count int) (names []string) {
	var sites []addmemory.Site
	for site := range last {
		sites = append(sites, site+1)
	}
	for i := 0; len(names) < count; i++ {
		if name := fmt.Sprint("n", i); slices.Contains(directory.Registrars(name, sites, redundancy), last) {
			names = append(names, name)
		}
	}
	return names
}

func settled(c *registrytest.Cluster) (count int) {
	for _, s := range c.Sites {
		if s.Registry.Settled() {
			count++
		}
	}
	return count
}

func TestAJoinSettlesAndTheNewRegistrarHasEveryRecord(t *testing.T) {
	c, names := newCluster(t, 3), namesRegisteredBy(4, 2, 5)
	for _, name := range names {
		c.At(1).Spawn(name, spec)
	}
	c.Run(time.Second)
	newcomer := c.Join()
	c.Run(time.Second)
	if count := settled(c); count != 4 {
		t.Errorf("%d sites have settled, want all 4", count)
	}
	for _, name := range names {
		if r := newcomer.Synced(name); r == nil || !r.Registration.Live() || r.Acceptor.Claim.Origin != 1 {
			t.Errorf("the new registrar of %s has %+v", name, r)
		}
	}
}

func TestAJoinDoesNotSettleWhileAMemberIsDown(t *testing.T) {
	c := newCluster(t, 3)
	c.SetDown(3, true)
	c.Join()
	c.Run(time.Minute)
	c.At(1).Restart()
	c.Run(time.Minute)
	if count := settled(c); count != 0 {
		t.Fatalf("%d sites have settled without a member", count)
	}
	c.SetDown(3, false)
	c.Run(5 * time.Second)
	if count := settled(c); count != 4 {
		t.Errorf("%d sites have settled since its return, want all 4", count)
	}
}

func TestARegistrarThatWasDownIsNotLeftOutOfTheHandover(t *testing.T) {
	c, name := newCluster(t, 3), namesRegisteredBy(4, 2, 1)[0]
	c.At(1).Spawn(name, spec)
	c.Run(time.Second)
	newcomer := c.Join()
	c.SetDown(newcomer.Site, true)
	c.Run(time.Second)
	c.SetDown(newcomer.Site, false)
	c.Run(5 * time.Second)
	if r := newcomer.Synced(name); settled(c) != 4 || r == nil || !r.Registration.Live() {
		t.Errorf("%d sites have settled, and the newcomer has %+v", settled(c), r)
	}
}

func TestANameIsNotGrantedAgainBeforeItsRecordIsHandedOver(t *testing.T) {
	// With one registrar for each name, the newcomer is a majority of the new view by itself.
	c, name := registrytest.NewCluster(t, 2, 1, nil), namesRegisteredBy(3, 1, 1)[0]
	c.At(1).Spawn(name, spec)
	c.Run(time.Second)
	c.Drop = is[*wire.Handover]
	newcomer := c.Join()
	c.Run(time.Second)
	if r := newcomer.Synced(name); r != nil || len(enginetest.Frames[*wire.Handover](c.Cluster)) == 0 {
		t.Fatalf("the handover should have been sent and lost, but the newcomer has %+v", r)
	}
	outcome := newcomer.Bid(name, spec)
	c.Run(time.Second)
	wantFault(t, outcome, fault.NameTaken)
}

func TestARegistrarCastsNoVoteInAnotherView(t *testing.T) {
	c := newCluster(t, 3)
	s, ballot := c.At(1), directory.Ballot{Round: 7, Nonce: 1}
	view := s.Roster.View().ID
	s.Entry("x").ReceivePropose(2, &wire.Propose{Name: "x", View: view + 1, Ballot: ballot})
	s.Entry("y").ReceivePropose(2, &wire.Propose{Name: "y", View: view, Ballot: ballot})
	if other, own := s.Record("x").Acceptor, s.Record("y").Acceptor; other.Promised == ballot || own.Promised != ballot {
		t.Errorf("it has promised %v in another view, and %v in its own", other.Promised, own.Promised)
	}
}
