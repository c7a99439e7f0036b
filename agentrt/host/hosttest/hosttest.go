// Package hosttest adds a host, and the parts that it needs, to each site of a registrytest
// cluster. A [Stream] stands in for a caller, so that a test chooses what is sent again.
package hosttest

import (
	"errors"
	"strconv"
	"testing"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/agentrt/code"
	"github.com/fpnode/fpnode/agentrt/host"
	"github.com/fpnode/fpnode/agentrt/migrate"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/directory/registry"
	"github.com/fpnode/fpnode/directory/registry/registrytest"
	"github.com/fpnode/fpnode/internal/letters"
	"github.com/fpnode/fpnode/internal/transfer"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
	"github.com/fpnode/fpnode/router/sender"
)

// RetryFor is every host's.
const RetryFor = time.Minute

// Counter is the kind "counter". It counts its steps, and replies with the count. Then it
// does what the body says: "tell" sends to the agent y, "timer" sets a timer of a second, and
// "fail" does both and fails.
func Counter(step *agentrt.Step, msg agentrt.Message) error {
	count, _ := strconv.Atoi(string(step.Get("count")))
	step.Put("count", []byte(strconv.Itoa(count+1)))
	step.Reply(step.Get("count"))
	body := string(msg.Body)
	if body == "tell" || body == "fail" {
		step.Send("y", nil)
	}
	if body == "timer" || body == "fail" {
		step.After("timer", time.Second, nil)
	}
	if body == "fail" {
		return errors.New("told to fail")
	}
	return nil
}

// Cluster is some sites with hosts.
type Cluster struct {
	*registrytest.Cluster
	// Module is what every site has of any module.
	Module code.Code

	sites   map[addmemory.Site]*Site
	streams map[router.Stream]*Stream
}

// Site is one start of a site.
type Site struct {
	*registrytest.Site
	Host      *host.Host
	Code      *code.Library
	Transfers *transfer.Transfers
	// Paused keeps runs from being executed. They are listed in Runs instead.
	Paused bool
	Runs   []*host.Run
	// OnName is given each name that comes into memory, before its agents are loaded.
	OnName func(*Name)

	cluster *Cluster
	letters *letters.Store
	senders *sender.Senders
	router  *router.Router
	names   map[string]*Name
}

// Name is the parts that a site has for one name.
type Name struct {
	*registrytest.Name
	Agents    *host.Agents
	forwarder *router.Forwarder
	target    *sender.Target
}

// NewCluster starts sites of redundancy 2. setup, which may be nil, is called at each start of each.
func NewCluster(t testing.TB, peers int, setup func(*Site)) *Cluster {
	c := &Cluster{sites: map[addmemory.Site]*Site{}, streams: map[router.Stream]*Stream{}}
	c.Cluster = registrytest.NewCluster(t, peers, 2, func(base *registrytest.Site) {
		s, e := &Site{Site: base, cluster: c, names: map[string]*Name{}}, base.Engine
		s.letters = letters.Open(e, 0, 0)
		s.senders = sender.New(e, s.Roster, s.letters, sitePort{s})
		s.router = router.New(sitePort{s}, e.Now, e.Timing.Keep)
		s.Code = code.NewLibrary(e, s.Roster, code.Sources{Kinds: agentrt.Kinds{"counter": Counter}, Modules: sitePort{s}})
		s.Transfers = transfer.Open(e, s.Roster)
		s.Host = host.New(host.Parts{
			Engine: e, Roster: s.Roster, Letters: s.letters, Code: s.Code, Senders: s.senders, Migrator: migrate.New(e, s.Roster, s.Code, s.Transfers, func() {}),
		}, host.Config{Route: router.Failover, RetryFor: RetryFor})
		s.OnLoad, s.Intercept, s.OnTurn, s.OnSync = s.load, s.receive, s.execute, s.letters.Synced
		c.sites[base.Site] = s
		if setup != nil {
			setup(s)
		}
	})
	return c
}

// At is the latest start of a site.
func (c *Cluster) At(site addmemory.Site) *Site { return c.sites[site] }

// Name finds or loads a name.
func (s *Site) Name(name string) *Name {
	s.Site.Name(name)
	return s.names[name]
}

func (s *Site) load(base *registrytest.Name) {
	n, stored := &Name{Name: base}, base.Rest.Agents
	port := namePort{n.Env, n}
	s.names[n.Unit.Name] = n
	n.forwarder = s.router.NewForwarder(n.Unit.Name, n.Entry, port)
	n.target = s.senders.NewTarget(n.Unit, n.Entry, port)
	n.Agents = s.Host.NewAgents(n.Unit, n.Entry, n.forwarder)
	n.Env, n.OnFlush = port, n.Agents.Flush
	n.OnAdvance = func() { n.forwarder.Advance() }
	n.OnRecord = func() { n.Rest.Agents = n.Agents.AppendHeaders(nil) }
	if s.OnName != nil {
		s.OnName(n)
	}
	n.Agents.Load(stored)
	n.Agents.Restart()
}

func (s *Site) receive(from addmemory.Site, frame wire.Frame) bool {
	switch f := frame.(type) {
	case *wire.Batch:
		s.Name(f.Name).forwarder.Receive(from, (*router.Batch)(f))
	case *wire.Receipt:
		if stream := s.cluster.streams[f.Stream]; stream != nil {
			stream.Receipts = append(stream.Receipts, router.Receipt(*f))
		} else {
			s.senders.Receive(from, (*router.Receipt)(f))
		}
	default:
		return false
	}
	return true
}

func (s *Site) execute() (busy bool) {
	ready := s.Host.TakeRuns().Ready
	if s.Paused {
		s.Runs = append(s.Runs, ready...)
		return false
	}
	for _, run := range ready {
		run.Execute(nil, func() bool { return true })
		s.Host.Apply(run)
	}
	return len(ready) > 0
}

// sitePort is a code.Modules, a router.Links and a sender.Names.
type sitePort struct{ s *Site }

func (p sitePort) Find(string, addmemory.Site) code.Code  { return p.s.cluster.Module }
func (p sitePort) Alive(site addmemory.Site) bool         { return p.s.Roster.Alive(site) }
func (p sitePort) Detour(id router.Stream) (int, bool)    { return p.s.senders.Detour(id) }
func (p sitePort) Send(to addmemory.Site, f router.Frame) { p.s.Engine.Send(nil, to, wire.OfRouter(f)) }
func (p sitePort) Target(name string) *sender.Target      { return p.s.Name(name).target }
func (sitePort) Idle(usual time.Duration) time.Duration   { return usual }

// namePort is a registry.Env, a router.Host and a sender.Routes.
type namePort struct {
	registry.Env
	n *Name
}

func (p namePort) Wake() {
	p.Touch()
	p.n.Agents.Wake()
	p.n.target.Wake()
}

func (p namePort) Create(claim directory.Claim, spawn *wire.Spawn) {
	p.n.Agents.Create(wire.Header{Birth: claim.Birth, Kind: spawn.Spec.Kind, Protect: spawn.Spec.Protect}, false)
}

func (p namePort) Touch()                                  { p.n.Unit.Touch() }
func (p namePort) Has(birth uint64) bool                   { return p.n.Agents.Has(birth) }
func (p namePort) Deliver(b *router.Batch) router.Delivery { return p.n.Agents.Deliver(b) }
func (p namePort) FirstHop(b *router.Batch, detour int) addmemory.Entry {
	return p.n.forwarder.FirstHop(b, detour)
}

func (p namePort) Routable(birth uint64, m router.Mode) bool { return p.n.forwarder.Routable(birth, m) }
func (namePort) Halted(uint64) bool                          { return false }
func (namePort) AwaitsHost(uint64, bool) bool                { return false }
func (namePort) CannotCommit() bool                          { return false }

// Stream is a caller's, to one agent. It sends nothing by itself.
type Stream struct {
	Receipts []router.Receipt

	cluster *Cluster
	id      router.Stream
	agent   *wire.Info
}

// NewStream opens one.
func (c *Cluster) NewStream(agent *wire.Info) *Stream {
	e := c.At(1).Engine
	s := &Stream{cluster: c, agent: agent, id: router.Stream{Opened: uint64(e.Wall().UnixNano()), Nonce: uint64(len(c.streams))}}
	c.streams[s.id] = s
	return s
}

// Batch has messages with consecutive numbers, from a caller at the given site.
func (s *Stream) Batch(origin addmemory.Site, messages ...router.Message) *router.Batch {
	return &router.Batch{
		Name: s.agent.Name, Birth: s.agent.Counter.Birth, Stream: s.id, Lane: messages[0].Op.Lane(),
		Origin: origin, From: "caller", Mode: router.Failover, Low: 1, Prev: messages[0].Seq - 1, Messages: messages,
	}
}

// Deliver hands a batch to the agents of its origin, and lets the cluster settle.
func (s *Stream) Deliver(b *router.Batch) router.Delivery {
	defer s.cluster.Settle()
	return s.cluster.At(b.Origin).Name(b.Name).Agents.Deliver(b)
}

// Send delivers one message at a site.
func (s *Stream) Send(at addmemory.Site, seq uint64, body string) router.Delivery {
	return s.Deliver(s.Batch(at, router.Message{Seq: seq, Body: []byte(body)}))
}

// Results is the reply or the fault's code of each result so far.
func (s *Stream) Results() (results []string) {
	for _, receipt := range s.Receipts {
		for _, result := range receipt.Results {
			if result.Fault != nil {
				results = append(results, string(result.Fault.Code))
			} else {
				results = append(results, string(result.Reply))
			}
		}
	}
	return results
}
