package replica_test

import (
	"slices"
	"testing"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/agentrt/host/hosttest"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/directory/registry"
	"github.com/fpnode/fpnode/internal/engine/enginetest"
	"github.com/fpnode/fpnode/internal/replica"
	"github.com/fpnode/fpnode/internal/wire"
)

// cluster is some sites with a seat each, in the group of the agent x.
type cluster struct {
	*hosttest.Cluster
	t     *testing.T
	seats map[addmemory.Site]*replica.Seat
}

func newCluster(t *testing.T, peers int) *cluster {
	c := &cluster{t: t, seats: map[addmemory.Site]*replica.Seat{}}
	c.Cluster = hosttest.NewCluster(t, peers, func(s *hosttest.Site) {
		all, seat, others := replica.New(s.Engine, s.Roster, s.Code, s.Transfers), &replica.Seat{}, s.Intercept
		c.seats[s.Peer.Site] = seat
		s.OnName = func(n *hosttest.Name) {
			if n.Unit.Name == "x" {
				open(seat, all, n)
			}
		}
		s.Intercept = func(from addmemory.Site, frame wire.Frame) bool {
			s.Name("x")
			switch f := frame.(type) {
			case *wire.Replicate:
				seat.ReceiveReplicate(from, f)
			case *wire.Updates:
				all.ReceiveUpdates(from, f, func(string) *replica.Seat { return seat })
			case *wire.UpdatesStored:
				all.ReceiveUpdatesStored(from, f)
			case *wire.Prepare:
				seat.ReceivePrepare(from, f)
			case *wire.Standing:
				seat.ReceiveStanding(from, f)
			default:
				return others(from, frame)
			}
			return true
		}
	})
	return c
}

func open(seat *replica.Seat, all *replica.Replicas, n *hosttest.Name) {
	seat.Open(all, n.Unit, n.Entry, n.Agents, n.Rest.Replica)
	n.Env, n.Group, n.OnAdvance = env{n.Env, seat}, seat, seat.Advance
	n.OnRecord = func() { n.Rest.Agents, n.Rest.Replica = seat.AppendHeader(n.Agents.AppendHeaders(nil)), seat.Stored() }
}

type env struct {
	registry.Env
	seat *replica.Seat
}

func (e env) Wake() {
	e.Env.Wake()
	e.seat.Wake()
}

func (e env) Create(claim directory.Claim, spawn *wire.Spawn) {
	e.seat.Found(claim, wire.Header{Birth: claim.Birth, Kind: spawn.Spec.Kind, Protect: spawn.Spec.Protect}, spawn.Policy)
}

// spawn starts x on site 1, as a counter with two witnesses or guards.
func (c *cluster) spawn(level agentrt.Protection) (*wire.Info, *hosttest.Stream) {
	spec, _ := agentrt.Spec{Kind: "counter", Protect: level}.Check()
	x := c.At(1).Spawn("x", spec)
	return x, c.NewStream(x)
}

// sent lists the frames of one type so far.
func sent[F wire.Frame](c *cluster) []F { return enginetest.Frames[F](c.Cluster.Cluster.Cluster) }

// wantHosts checks that these sites think that they host x, and no others do.
func (c *cluster) wantHosts(want ...addmemory.Site) {
	c.t.Helper()
	var hosts []addmemory.Site
	for _, s := range c.Sites {
		if s.Entry("x").Present() {
			hosts = append(hosts, s.Site)
		}
	}
	slices.Sort(want)
	if !slices.Equal(hosts, want) {
		c.t.Fatalf("the hosts are %v, want %v", hosts, want)
	}
}

// want checks all the results on a stream so far.
func (c *cluster) want(s *hosttest.Stream, results ...string) {
	c.t.Helper()
	if got := s.Results(); !slices.Equal(got, results) {
		c.t.Fatalf("the results are %q, want %q", got, results)
	}
}
