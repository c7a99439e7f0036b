package registry_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/directory/registry/registrytest"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine/enginetest"
	"github.com/fpnode/fpnode/internal/wire"
)

var spec = agentrt.Spec{Kind: "counter"}

// newCluster has a redundancy of two, and so three registrars for each name.
func newCluster(t *testing.T, peers int) *registrytest.Cluster {
	return registrytest.NewCluster(t, peers, 2, nil)
}

func registrars(c *registrytest.Cluster, name string) []addmemory.Site {
	return directory.Registrars(name, c.At(1).Roster.View().Members, 2)
}

// hosts is the sites at which an agent of a name is present.
func hosts(c *registrytest.Cluster, name string) (sites []addmemory.Site) {
	for _, s := range c.Sites {
		if s.Record(name).Tables.Present {
			sites = append(sites, s.Site)
		}
	}
	return sites
}

func is[F wire.Frame](sent enginetest.Sent) bool {
	_, matches := sent.Frame.(F)
	return matches
}

func wantFault(t *testing.T, outcome *registrytest.Outcome, code fault.Code) {
	t.Helper()
	if outcome.Err == nil || outcome.Err.Code != code {
		t.Fatalf("the bid ended with %+v and %v, want %s", outcome.Info, outcome.Err, code)
	}
}

func TestAFreeNameIsGrantedAndItsRegistrarsHaveThatOnDisk(t *testing.T) {
	c := newCluster(t, 5)
	info := c.At(2).Spawn("x", spec)
	if got := hosts(c, "x"); info.Host != 2 || !slices.Equal(got, []addmemory.Site{2}) {
		t.Errorf("the agent is said to be at %d, and is at %v; want 2", info.Host, got)
	}
	for _, site := range registrars(c, "x") {
		if r := c.At(site).Synced("x"); r == nil || !r.Registration.Live() {
			t.Errorf("registrar %d has %+v", site, r)
		}
	}
}

func TestANameIsTakenUntilItsAgentEnds(t *testing.T) {
	c := newCluster(t, 5)
	first := c.At(1).Spawn("x", spec)
	refused := c.At(2).Bid("x", spec)
	c.Settle()
	wantFault(t, refused, fault.NameTaken)

	c.At(1).Stop("x")
	c.Settle()
	if second := c.At(2).Spawn("x", spec); second.Counter.Birth <= first.Counter.Birth {
		t.Errorf("birth %d follows birth %d", second.Counter.Birth, first.Counter.Birth)
	}
}

func TestOfTwoRivalsOneWins(t *testing.T) {
	for rival := addmemory.Site(1); rival <= 5; rival++ {
		c := newCluster(t, 5)
		winner, loser := c.At(1).Bid("x", spec), c.At(rival).Bid("x", spec)
		c.Run(registrytest.BidTime)
		if winner.Info == nil {
			winner, loser = loser, winner
		}
		wantFault(t, loser, fault.NameTaken)
		if got := hosts(c, "x"); winner.Info == nil || !slices.Equal(got, []addmemory.Site{winner.Info.Host}) {
			t.Errorf("against %d: the winner has %+v, and the agent is at %v", rival, winner, got)
		}
	}
}

func TestTheNextProposerFinishesAnAcceptedClaim(t *testing.T) {
	c := newCluster(t, 5)
	c.Drop = is[*wire.Create]
	c.At(1).Bid("x", agentrt.Spec{Kind: "first", On: "c"})
	c.Settle()
	c.At(1).Restart()
	c.Drop = nil
	c.Run(time.Second)
	if got := hosts(c, "x"); got != nil {
		t.Fatalf("the agent is at %v before anyone has finished the claim", got)
	}

	next := c.At(2).Bid("x", spec)
	c.Run(time.Second)
	wantFault(t, next, fault.NameTaken)
	if got, kind := hosts(c, "x"), c.At(3).Entry("x").Spawn().Spec.Kind; !slices.Equal(got, []addmemory.Site{3}) || kind != "first" {
		t.Errorf("an agent of kind %q is at %v, want the first bid's at 3", kind, got)
	}
}

func TestABidNeedsAMajorityAndNamesThePeersThatAreDown(t *testing.T) {
	c := newCluster(t, 3)
	c.SetDown(3, true)
	c.At(1).Spawn("x", spec)

	c.SetDown(2, true)
	outcome := c.At(1).Bid("y", spec)
	c.Settle()
	wantFault(t, outcome, fault.Unavailable)
	if !strings.HasSuffix(outcome.Err.Detail, "restart or forget b, c") {
		t.Errorf("the error is %q", outcome.Err.Detail)
	}
}

func TestABidThatRunsOutOfTimeSaysWhetherItMayHaveWon(t *testing.T) {
	for code, lost := range map[fault.Code]func(enginetest.Sent) bool{
		fault.Unavailable:    is[*wire.Vote],
		fault.OutcomeUnknown: is[*wire.Registered],
	} {
		c := newCluster(t, 3)
		c.Drop = lost
		outcome := c.At(1).Bid("x", spec)
		c.Run(registrytest.BidTime)
		wantFault(t, outcome, code)
	}
}

func TestARefusingOriginWinsNoClaim(t *testing.T) {
	c := newCluster(t, 3)
	refusal := fault.New(fault.UnknownKind, "no such kind")
	c.At(1).Refusal, c.At(2).Refusal = refusal, refusal
	named := c.At(1).Bid("x", agentrt.Spec{Kind: "counter", On: "b"})
	c.Settle()
	wantFault(t, named, fault.UnknownKind)
	if ballots := enginetest.Frames[*wire.Propose](c.Cluster); len(ballots) > 0 {
		t.Errorf("the name was put to a vote: %+v", ballots[0])
	}
	if info := c.At(1).Spawn("x", agentrt.Spec{Kind: "counter", On: "*"}); info.Host != 3 {
		t.Errorf("the agent started at %d, want the one peer that takes it", info.Host)
	}
}

func TestAVoteWaitsForTheDisk(t *testing.T) {
	c := newCluster(t, 3)
	c.At(2).SlowDisk, c.At(3).SlowDisk = true, true
	outcome := c.At(1).Bid("x", spec)
	c.Run(time.Second)
	if votes := enginetest.Frames[*wire.Vote](c.Cluster); len(votes) > 0 {
		t.Fatalf("a vote left before its promise was synced: %+v", votes[0])
	}
	c.At(2).SlowDisk = false
	c.Run(2 * time.Second)
	if outcome.Info == nil {
		t.Errorf("with a majority of disks, the bid has %+v", outcome)
	}
}
