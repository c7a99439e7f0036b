package migrate_test

import (
	"slices"
	"testing"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/agentrt/code"
	"github.com/fpnode/fpnode/agentrt/migrate"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/directory/registry"
	"github.com/fpnode/fpnode/directory/registry/registrytest"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/engine/enginetest"
	"github.com/fpnode/fpnode/internal/transfer"
	"github.com/fpnode/fpnode/internal/wire"
)

// cluster is the sites a, b and c, which are 1, 2 and 3.
type cluster struct {
	*registrytest.Cluster
	t     *testing.T
	sites map[addmemory.Site]*site
}

type site struct {
	*registrytest.Site
	migrator *migrate.Migrator
	kinds    agentrt.Kinds
	agents   map[string]*agent
}

func newCluster(t *testing.T) *cluster {
	c := &cluster{t: t, sites: map[addmemory.Site]*site{}}
	c.Cluster = registrytest.NewCluster(t, 3, 2, func(base *registrytest.Site) {
		s := &site{Site: base, agents: map[string]*agent{}}
		s.kinds = agentrt.Kinds{"idle": func(*agentrt.Step, agentrt.Message) error { return nil }}
		s.migrator = migrate.New(s.Engine, s.Roster, code.NewLibrary(s.Engine, s.Roster, code.Sources{Kinds: s.kinds}), transfer.Open(s.Engine, s.Roster), func() {})
		s.OnLoad, s.Intercept = s.load, s.receive
		c.sites[base.Site] = s
	})
	return c
}

// spawn starts an agent on a.
func (c *cluster) spawn(name string) *agent {
	c.At(1).Spawn(name, agentrt.Spec{Kind: "idle"})
	return c.sites[1].agents[name]
}

// wantOn checks that x runs on these sites, and no others.
func (c *cluster) wantOn(want ...addmemory.Site) {
	c.t.Helper()
	if got := c.hosts("x"); !slices.Equal(got, want) {
		c.t.Fatalf("the agent runs on the sites %v, want %v", got, want)
	}
}

func (c *cluster) hosts(name string) (hosts []addmemory.Site) {
	for _, p := range c.Peers {
		if a := c.sites[p.Site].agents[name]; a != nil && a.state == running {
			hosts = append(hosts, p.Site)
		}
	}
	return hosts
}

func is[F wire.Frame](sent enginetest.Sent) bool {
	_, matches := sent.Frame.(F)
	return matches
}

type state string

const (
	running   state = "running"
	suspended state = "suspended"
	removed   state = "removed"
	lost      state = "lost"
)

// agent is a migrate.Agent and a migrate.Source. A site has one for each name in memory.
// Its header is stored, and its parts are not.
type agent struct {
	engine.Slot
	site  *site
	name  *registrytest.Name
	port  *migrate.Port
	mover *migrate.Mover

	state  state
	header wire.Header
	parts  []wire.Part
	size   int
	// wish is where it wants to be, and refusal why it last could not go.
	wish    string
	refusal *fault.Error

	impatient, lingers bool
}

type env struct {
	registry.Env
	agent *agent
}

func (e env) Wake() {
	e.Env.Wake()
	e.agent.touch()
}

func (e env) Create(claim directory.Claim, spawn *wire.Spawn) {
	e.agent.start(wire.Header{Birth: claim.Birth, Kind: spawn.Spec.Kind})
}

func (s *site) load(n *registrytest.Name) {
	a := &agent{site: s, name: n, port: s.migrator.NewPort(n.Unit, n.Entry)}
	s.agents[n.Unit.Name] = a
	if len(n.Rest.Agents) > 0 {
		a.start(n.Rest.Agents[0])
	}
	n.Env = env{n.Env, a}
	n.OnRecord = func() {
		n.Rest.Agents = nil
		if a.present() {
			n.Rest.Agents = []wire.Header{a.Pack().Header}
		}
	}
}

func (s *site) agent(name string) *agent {
	s.Name(name)
	return s.agents[name]
}

func (s *site) receive(from addmemory.Site, frame wire.Frame) bool {
	switch f := frame.(type) {
	case *wire.Offer:
		s.agent(f.Name).port.ReceiveOffer(from, f)
	case *wire.Image:
		s.agent(f.Name).port.ReceiveImage(from, f, s.agent(f.Name).unpack)
	case *wire.Verdict:
		if a := s.agent(f.Name); a.present() {
			a.mover.ReceiveVerdict(from, f)
		}
		// It may be for a spawn instead.
		return false
	default:
		return false
	}
	return true
}

func (a *agent) unpack(image *wire.Image) func() {
	return func() {
		a.parts = image.Parts
		a.start(image.Header)
		a.mover.Arrived()
	}
}

func (a *agent) start(header wire.Header) {
	a.state, a.header, a.mover = running, header, a.port.NewMover(a, a, &header)
	if header.Leaving != nil {
		a.state = suspended
	}
	a.touch()
}

func (a *agent) present() bool { return a.state == running || a.state == suspended }
func (a *agent) touch()        { a.site.Engine.Touch(a) }

func (a *agent) moveTo(place string) {
	a.wish = place
	a.touch()
}

func (a *agent) Advance() {
	for a.state == running && a.pursueMove() {
	}
	if a.state == suspended {
		a.mover.AwaitArrival()
	}
}

func (a *agent) pursueMove() (more bool) {
	switch {
	case a.mover.Offering():
		return a.mover.Negotiate()
	case a.wish != "":
		a.mover.MoveTo(a.wish)
		return true
	default:
		return a.site.Roster.Draining() && a.mover.Evacuate()
	}
}

func (a *agent) Kind() string                           { return a.header.Kind }
func (a *agent) Size() int                              { return a.size }
func (a *agent) Sources() []transfer.Source             { return nil }
func (a *agent) Impatient() bool                        { return a.impatient }
func (a *agent) Lingers(time.Time) bool                 { return a.lingers }
func (a *agent) EndMove(_ string, refusal *fault.Error) { a.wish, a.refusal = "", refusal }
func (a *agent) Suspend()                               { a.state = suspended }
func (a *agent) PassOn()                                {}
func (a *agent) Resume()                                { a.state = running }
func (a *agent) Lose()                                  { a.state = lost }

func (a *agent) Remove() {
	a.state = removed
	a.mover.Cancel()
}

func (a *agent) Pack() *wire.Image {
	image := &wire.Image{Header: a.header, Parts: a.parts}
	a.mover.FillHeader(&image.Header)
	return image
}
