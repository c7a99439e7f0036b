package system

import (
	"fmt"

	"github.com/fpnode/fpnode/bench/internal/load"
	"github.com/fpnode/fpnode/bench/internal/party"
	"github.com/fpnode/fpnode/node"
)

// Layout describes an fpnode cluster: some hosts, and a client that is a peer too
// but holds no agent and no replica. All settings are the defaults, but that the
// peers listen on TCP alone.
type Layout struct {
	Hosts int
	// Redundancy is N. Zero means the default.
	Redundancy int
	// Spec is for every agent. They start on the first host, unless Spread is set.
	Spec   node.Spec
	Agents load.Receivers
	Spread bool
	// Local has the first host do the sending, in place of a client.
	Local bool
}

const defaultRedundancy = 3

// Cluster is a running Layout.
type Cluster struct {
	Hosts  []*party.Process
	Client *party.Process

	group  *party.Group
	layout Layout
	ticket string
}

// HostName names the host with an index.
func HostName(index int) string { return fmt.Sprintf("host-%d", index) }

// Setup is Start, for where any rig will do.
func (l Layout) Setup(g *party.Group) (Rig, error) { return l.Start(g) }

// Start returns once every peer sees all the others, and the agents exist.
func (l Layout) Start(g *party.Group) (*Cluster, error) {
	if l.Spec.Protect.Replicated() && l.Agents.Count > 1 {
		// With fewer, each agent would add the client to its memory during the measurement.
		l.Hosts = max(l.Hosts, defaultRedundancy+1)
	}
	c := &Cluster{group: g, layout: l}
	// A replica goes to any peer that is there, so the client of a replicated agent
	// comes last. Otherwise it comes first, lest its join move registrations about
	// during the measurement.
	steps := []func() error{c.addHosts, c.addClient, c.spawn}
	if l.Spec.Protect.Replicated() {
		steps = []func() error{c.addHosts, c.spawn, c.addClient, c.settle}
	}
	for _, step := range steps {
		if err := step(); err != nil {
			return nil, err
		}
	}
	return c, nil
}

func (c *Cluster) addHosts() error {
	for i := range c.layout.Hosts {
		host, err := c.join(HostName(i))
		if err != nil {
			return err
		}
		c.Hosts = append(c.Hosts, host)
	}
	return c.meet()
}

func (c *Cluster) addClient() (err error) {
	if c.layout.Local {
		c.Client = c.Hosts[0]
		return nil
	}
	if c.Client, err = c.join("client"); err != nil {
		return err
	}
	return c.meet()
}

func (c *Cluster) join(name string) (*party.Process, error) {
	p, err := c.group.Start(name)
	if err != nil {
		return nil, err
	}
	c.ticket, err = startPeer.On(p, peerConfig{name, p.Dir, c.ticket, c.layout.Redundancy, c.layout.Agents})
	return p, err
}

func (c *Cluster) meet() error {
	peers := c.Peers()
	for _, p := range peers {
		if err := awaitPeers.Do(p, len(peers)); err != nil {
			return err
		}
	}
	return nil
}

// settle keeps the work that a join causes for many agents out of the measurement.
func (c *Cluster) settle() error {
	if c.layout.Agents.Count <= 1 {
		return nil
	}
	return awaitSettled.Do(c.Client, party.None{})
}

func (c *Cluster) spawn() (err error) {
	order := spawnOrder{Spec: c.layout.Spec, Hosts: 1}
	if order.Spec.Kind, err = kindOn(c.Hosts[0], order.Spec.Kind); err != nil {
		return err
	}
	if c.layout.Spread {
		order.Hosts = len(c.Hosts)
	}
	return spawnAgents.Do(c.Hosts[0], order)
}

// Peers is the hosts and the client.
func (c *Cluster) Peers() []*party.Process {
	if c.Client == nil || c.layout.Local {
		return c.Hosts
	}
	return append([]*party.Process{c.Client}, c.Hosts...)
}

// Drive has the client send to the agents.
func (c *Cluster) Drive(plan load.Plan) (load.Result, error) { return drivePeer.On(c.Client, plan) }

// Handled adds up the agents' own counts. It fails if the first agent's group is
// not as the layout says, for then the figures would be of something else.
func (c *Cluster) Handled() (uint64, error) {
	if err := checkGroup.Do(c.Client, party.None{}); err != nil {
		return 0, err
	}
	return agentsHandled.On(c.Client, party.None{})
}

// Counts adds up the peers' statistics.
func (c *Cluster) Counts() (Counts, error) {
	var counters []counter
	for _, p := range c.Peers() {
		counters = append(counters, counter{p, peerCounts})
	}
	return total(counters)
}
