package node

import (
	"context"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/internal/site"
	"github.com/fpnode/fpnode/transport"
)

// AgentList is a page of agents, in order of name.
type AgentList struct {
	Agents []Agent `json:"agents"`
	// Next is set while more remain.
	Next string `json:"next,omitempty"`
	// Unreachable names the peers that did not answer, whose agents are missing.
	Unreachable []string `json:"unreachable,omitempty"`
}

// Agents lists the agents of the whole cluster, or of the host with the given
// name or ID. It is no snapshot: an agent that moves meanwhile may be missed.
func (n *Node) Agents(ctx context.Context, host string, page Page) (AgentList, error) {
	q, err := newQuestion(agentList, page)
	if err != nil {
		return AgentList{}, err
	}
	peers, err := n.roster.Load().current(host)
	if err != nil {
		return AgentList{}, err
	}
	whole, unreachable, err := survey(ctx, n, peers, q.Count, func(ctx context.Context, m transport.Member) (part[resident], error) {
		theirs, err := ask[resident](ctx, n, m, q)
		for i := range theirs.Items {
			theirs.Items[i].host = m.Name
		}
		return theirs, err
	})
	if err != nil {
		return AgentList{}, err
	}
	list := AgentList{Agents: make([]Agent, 0, len(whole.Items)), Next: whole.next(), Unreachable: unreachable}
	for _, r := range whole.Items {
		if host == "" || !r.Leaving {
			list.Agents = append(list.Agents, Agent{Name: r.Name, Kind: r.Kind, Host: r.host, Epoch: r.Epoch, Counter: r.Moves, Protect: r.Protect})
		}
	}
	return list, nil
}

// resident is an agent in one peer's store. During a move, two peers have it.
type resident struct {
	Name    string
	Kind    string
	Protect Protection
	Birth   uint64
	Epoch   uint64
	Moves   uint64
	Leaving bool
	host    string
}

func (r resident) key() string { return r.Name }
func (r resident) weight() int { return len(r.Name) + len(r.Kind) + itemOverhead }

func (r resident) outranks(other resident) bool { return r.counter().After(other.counter()) }

func (r resident) counter() addmemory.Counter {
	return addmemory.Counter{Birth: r.Birth, Epoch: r.Epoch, Moves: r.Moves}
}

func (n *Node) ownAgents(q question) (part[resident], error) {
	hosted, err := site.Hosted(n.store, q.After, q.Count+1)
	own := part[resident]{Items: make([]resident, len(hosted))}
	for i, a := range hosted {
		own.Items[i] = resident{
			Name: a.Name, Kind: a.Kind, Protect: a.Protect, Leaving: a.Leaving,
			Birth: a.Counter.Birth, Epoch: a.Counter.Epoch, Moves: a.Counter.Moves,
		}
	}
	own.cut(q.Count)
	return own, err
}
