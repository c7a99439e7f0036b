// Package registrytest is a small stand-in for a site. It puts a registry and its entries
// on each peer of an enginetest cluster, and has hooks for the parts that build on them.
//
// Left as it is, an agent is only a header in its name's record, and any peer can run it.
// No name ever leaves memory.
package registrytest

import (
	"testing"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/directory/registry"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine/enginetest"
	"github.com/fpnode/fpnode/internal/wire"
)

// Cluster is some sites that inform lazily. Sites[i] runs on Peers[i].
type Cluster struct {
	*enginetest.Cluster
	Sites []*Site

	t     testing.TB
	setup func(*Site)
}

// NewCluster starts sites whose view has settled. setup, which may be nil, is called at each
// start of each, before it loads a name. It is the place to build parts and set hooks.
func NewCluster(t testing.TB, peers, redundancy int, setup func(*Site)) *Cluster {
	c := &Cluster{Cluster: enginetest.NewCluster(t, peers, redundancy), t: t, setup: setup}
	for _, p := range c.Peers {
		p.Store[wire.ViewsKey] = wire.ViewsFormat.Encode(&wire.Views{List: []directory.View{p.Roster.View()}})
		c.add(p)
	}
	return c
}

func (c *Cluster) add(p *enginetest.Peer) *Site {
	s := &Site{Peer: p, cluster: c}
	c.Sites = append(c.Sites, s)
	s.open()
	return s
}

// At is the site with a number.
func (c *Cluster) At(site addmemory.Site) *Site { return c.Sites[site-1] }

// Join starts a newcomer, and tells every site of it.
func (c *Cluster) Join() *Site {
	s := c.add(c.Cluster.Join())
	c.followMembers()
	return s
}

// Leave cuts a site off for good, and tells the others.
func (c *Cluster) Leave(site addmemory.Site) {
	c.Cluster.Leave(site)
	c.followMembers()
}

func (c *Cluster) followMembers() {
	all := c.Members()
	for i, s := range c.Sites {
		if !all[i].Left && s.Roster.Set(all) {
			s.Registry.FollowRoster()
			s.Reconsider()
		}
	}
}

// SetDown cuts a site off and has the others suspect it, or undoes that.
func (c *Cluster) SetDown(site addmemory.Site, down bool) {
	c.At(site).Cut = down
	for _, s := range c.Sites {
		if s.Site != site {
			s.Roster.SetAlive(site, !down)
		}
		s.Reconsider()
	}
}

// Outcome is how a bid has ended. It is zero until then.
type Outcome struct {
	Info *wire.Info
	Err  *fault.Error
}

// BidTime is how long a bid has.
const BidTime = 10 * time.Second

// Bid begins a spawn.
func (s *Site) Bid(name string, spec agentrt.Spec) *Outcome {
	outcome := &Outcome{}
	s.Entry(name).Propose(registry.Bid{
		Spawn: wire.Spawn{ID: s.Engine.Nonce(), Spec: spec}, Deadline: s.Engine.After(BidTime),
		Done: func(info *wire.Info, err *fault.Error) { *outcome = Outcome{info, err} },
	})
	return outcome
}

// Spawn lets time pass until a bid has ended, and fails the test unless it has succeeded.
func (s *Site) Spawn(name string, spec agentrt.Spec) *wire.Info {
	c := s.cluster
	c.t.Helper()
	outcome := s.Bid(name, spec)
	c.Settle()
	for end := s.Engine.After(BidTime); *outcome == (Outcome{}) && s.Engine.Now().Before(end); {
		c.Run(s.Engine.Timing.Lazy)
	}
	if outcome.Info == nil {
		c.t.Fatalf("spawning %q: %v", name, outcome.Err)
	}
	return outcome.Info
}
