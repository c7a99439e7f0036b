package system

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/fpnode/fpnode/bench/internal/load"
	"github.com/fpnode/fpnode/bench/internal/party"
	"github.com/fpnode/fpnode/node"
)

const (
	// crowdBatch is how many agents are spawned between looks at the clock.
	crowdBatch = 10_000
	// crowdSample is how many agents Wake calls.
	crowdSample = 1000
)

// Crowd is a lone peer, which is thus both host and registrar of all its agents.
type Crowd struct{ Host *party.Process }

// Growth asks for disk agents, each of which gets one message of Bytes.
type Growth struct {
	// Kind is Keeper if empty.
	Kind          string
	Agents, Bytes int
	// First is the index of the first one's name.
	First int
	// Limit, unless it is zero, ends the growth early.
	Limit time.Duration
}

var (
	growCrowd = party.Define((*peer).grow)
	wakeCrowd = party.Define((*peer).wake)
)

// StartCrowd starts the peer, with no agents.
func StartCrowd(g *party.Group) (Crowd, error) {
	host, err := g.Start(HostName(0))
	if err != nil {
		return Crowd{}, err
	}
	return Crowd{host}, startPeer.Do(host, peerConfig{Name: host.Name, Dir: host.Dir})
}

// Grow counts the agents that it has spawned, and checks that all took their step.
func (c Crowd) Grow(growth Growth) (_ load.Result, err error) {
	if growth.Kind, err = kindOn(c.Host, cmp.Or(growth.Kind, Keeper)); err != nil {
		return load.Result{}, err
	}
	return growCrowd.On(c.Host, growth)
}

// Wake times calls to a random few of so many agents, and checks their counts.
func (c Crowd) Wake(agents int) (load.Result, error) {
	return wakeCrowd.On(c.Host, Growth{Agents: agents})
}

func (p *peer) grow(growth Growth) (load.Result, error) {
	ctx, body, start, agents := context.Background(), load.Body(growth.Bytes), time.Now(), 0
	for agents < growth.Agents && (growth.Limit == 0 || time.Since(start) < growth.Limit) {
		end := min(agents+crowdBatch, growth.Agents)
		err := load.InParallel(atOnce, growth.First+agents, growth.First+end, func(i int) error {
			if _, err := p.node.Spawn(ctx, load.Name(i), node.Spec{Kind: growth.Kind, Protect: node.Disk}); err != nil {
				return err
			}
			_, err := p.node.Call(ctx, load.Name(i), body)
			return err
		})
		if err != nil {
			return load.Result{}, err
		}
		agents = end
	}
	result := load.Result{Count: uint64(agents), Elapsed: time.Since(start)}
	stats, err := p.node.Stats()
	if err == nil && stats.Steps != result.Count {
		err = fmt.Errorf("%d messages were sent, but %d handled", result.Count, stats.Steps)
	}
	return result, err
}

func (p *peer) wake(grown Growth) (load.Result, error) {
	order := rand.Perm(grown.Agents)
	return load.Repeat(0, min(grown.Agents, crowdSample), func() error {
		name := load.Name(grown.First + order[0])
		order = order[1:]
		count, err := p.count(name)
		if err == nil && count != 1 {
			return fmt.Errorf("%s was sent one message, but handled %d", name, count)
		}
		return err
	})
}
