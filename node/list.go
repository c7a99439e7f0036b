package node

import (
	"context"

	"golang.org/x/text/unicode/norm"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/site"
	"github.com/fpnode/fpnode/internal/wire"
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

// AgentFilter narrows a list of agents. The zero value lets all through.
type AgentFilter struct {
	// Host is the name or the ID of the peer that they are on.
	Host string
	// Search is text that their names contain, in upper or lower case.
	Search string
}

// Agents lists the agents of the whole cluster. It is no snapshot: an agent that
// moves meanwhile may be missed.
func (n *Node) Agents(ctx context.Context, filter AgentFilter, page Page) (AgentList, error) {
	q, err := newQuestion(agentList, page)
	if err != nil {
		return AgentList{}, err
	}
	if q.Search = norm.NFC.String(filter.Search); len(q.Search) > limit.NameBytes {
		return AgentList{}, fault.New(fault.Invalid, "a search has at most %d bytes, as a name does, not %d", limit.NameBytes, len(q.Search))
	}
	roster := n.roster.Load()
	peers, err := roster.current(filter.Host)
	if err != nil {
		return AgentList{}, err
	}
	whole, unreachable, err := survey(ctx, n, peers, q.Count, func(ctx context.Context, m transport.Member) (part[resident], error) {
		theirs, err := ask[resident](ctx, n, m, q)
		for i := range theirs.Items {
			theirs.Items[i].Host = siteOf(m.ID)
		}
		return theirs, err
	})
	if err != nil {
		return AgentList{}, err
	}
	list := AgentList{Agents: make([]Agent, 0, len(whole.Items)), Next: whole.next(), Unreachable: unreachable}
	for _, r := range whole.Items {
		if filter.Host == "" || !r.Leaving {
			r.Short += n.countSilent(roster, r.Witnesses)
			list.Agents = append(list.Agents, roster.agent(wire.Info(r)))
		}
	}
	return list, nil
}

// countSilent counts the sites that this peer does not take for alive.
func (n *Node) countSilent(roster *roster, sites []addmemory.Site) (count int) {
	for _, site := range sites {
		if m := roster.bySite[site]; m != nil && (m.Left || !n.transport.Alive(m.ID)) {
			count++
		}
	}
	return count
}

// resident is an agent in one peer's store. Two peers have it during a move, and
// after a takeover until the old host hears of it.
type resident wire.Info

func (r resident) key() string                  { return r.Name }
func (r resident) outranks(other resident) bool { return r.Counter.After(other.Counter) }

func (r resident) weight() int {
	return len(r.Name) + len(r.Kind) + len(r.Witnesses)*siteBytes + itemOverhead
}

func (n *Node) ownAgents(q question) (part[resident], error) {
	hosted, err := site.Search(n.store, q.Search, q.After, q.Count+1)
	own := part[resident]{Items: make([]resident, len(hosted))}
	for i, a := range hosted {
		a.Memory = nil
		own.Items[i] = resident(a)
	}
	own.cut(q.Count)
	return own, err
}
