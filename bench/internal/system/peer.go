package system

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/fpnode/fpnode/bench/internal/feature"
	"github.com/fpnode/fpnode/bench/internal/load"
	"github.com/fpnode/fpnode/bench/internal/party"
	"github.com/fpnode/fpnode/node"
)

// atOnce is how many spawns or calls are under way at once, so that they share syncs.
const atOnce = 1024

// peer is an fpnode peer, used through its public API alone.
type peer struct {
	node *node.Node
	dir  string
	// agents has the names of those in to.
	to     load.Receivers
	agents []string
	window []*node.Pending
	rung   chan string
	watch  *watch
	// watches counts them, since each has agents of its own.
	watches int
	run     feature.Run
}

type peerConfig struct {
	Name, Dir, Join string
	Redundancy      int
	Agents          load.Receivers
}

type spawnOrder struct {
	Spec  node.Spec
	Hosts int
}

var (
	startPeer     = party.Define((*peer).start)
	awaitPeers    = party.Define((*peer).awaitPeers)
	awaitSettled  = party.Define((*peer).awaitSettled)
	spawnAgents   = party.Define((*peer).spawn)
	drivePeer     = party.Define((*peer).drive)
	checkGroup    = party.Define((*peer).checkGroup)
	agentsHandled = party.Define((*peer).handled)
	peerCounts    = party.Define((*peer).counts)
)

func (p *peer) start(config peerConfig) (ticket string, err error) {
	p.dir, p.rung = config.Dir, make(chan string, load.MostInFlight)
	p.to, p.agents = config.Agents, config.Agents.Names()
	p.node, err = node.Start(context.Background(), node.Config{
		Dir: config.Dir, Name: config.Name, Join: config.Join, Redundancy: config.Redundancy,
		Listen: []string{loopbackTCP}, Kinds: kinds(p.rung),
	})
	if err != nil {
		return "", err
	}
	return p.node.Ticket(), nil
}

func (p *peer) awaitPeers(want int) (party.None, error) {
	return party.None{}, eventually(func() error {
		alive := slices.DeleteFunc(p.node.Peers(), func(other node.Peer) bool { return other.State != node.Alive })
		if len(alive) != want {
			return fmt.Errorf("%d of %d peers are alive", len(alive), want)
		}
		return nil
	})
}

// awaitSettled waits until the registrations have moved to where the last join put them.
func (p *peer) awaitSettled(party.None) (party.None, error) {
	return party.None{}, eventually(func() error {
		stats, err := p.node.Stats()
		if err == nil && !stats.Settled {
			return errors.New("the membership has not settled")
		}
		return err
	})
}

func (p *peer) spawn(order spawnOrder) (party.None, error) {
	return party.None{}, load.InParallel(atOnce, 0, len(p.agents), func(i int) error {
		spec := order.Spec
		spec.On = HostName(i % order.Hosts)
		_, err := p.node.Spawn(context.Background(), p.agents[i], spec)
		return err
	})
}

func (p *peer) drive(plan load.Plan) (load.Result, error) {
	p.window = make([]*node.Pending, plan.InFlight)
	return load.Drive(p, plan, p.to, load.Each)
}

func (p *peer) Send(slot int, message load.Message, _ bool) error {
	p.window[slot] = p.node.Go(context.Background(), p.agents[message.To], message.Body)
	return nil
}

func (p *peer) Await(slot int) error {
	_, err := p.window[slot].Wait()
	return err
}

// checkGroup waits, since a witness counts only once it has confirmed its first copy.
func (p *peer) checkGroup(party.None) (party.None, error) {
	return party.None{}, eventually(func() error {
		agent, err := p.node.Locate(context.Background(), p.agents[0])
		if err == nil && (agent.Short > 0 || slices.Contains(slices.Concat(agent.Guards, agent.Witnesses), p.node.Info().Name)) {
			return fmt.Errorf("the agent's group is short, or includes the client: %+v", agent)
		}
		return err
	})
}

func (p *peer) handled(party.None) (uint64, error) {
	var sum atomic.Uint64
	err := load.InParallel(atOnce, 0, len(p.agents), func(i int) error {
		count, err := p.count(p.agents[i])
		sum.Add(count)
		return err
	})
	return sum.Load(), err
}

func (p *peer) count(agent string) (uint64, error) {
	reply, err := p.node.Call(context.Background(), agent, nil)
	if err != nil {
		return 0, err
	}
	return binary.BigEndian.Uint64(reply), nil
}

func (p *peer) counts(party.None) (Counts, error) {
	stats, err := p.node.Stats()
	return Counts{Frames: stats.FramesSent, Syncs: stats.Commits, Acks: stats.AcksSent}, err
}
