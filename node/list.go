package node

import (
	"context"
	"encoding/base64"

	"golang.org/x/text/unicode/norm"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/admin"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/membership"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/transport"
)

// Page selects a part of a list.
type Page struct {
	// Limit is the most items to return. Zero means 1,000, and it is cut to 10,000.
	Limit int
	// Cursor is the Next of the page before, or empty for the first.
	Cursor string
}

func (p Page) toRange() (admin.Range, error) {
	after, err := base64.RawURLEncoding.DecodeString(p.Cursor)
	if err != nil {
		return admin.Range{}, fault.New(fault.Invalid, "%.64q is not a cursor; pass the \"next\" of the page before", p.Cursor)
	}
	count, err := pageSize(p.Limit)
	return admin.Range{After: string(after), Count: count}, err
}

func cursorAfter(key string) string { return base64.RawURLEncoding.EncodeToString([]byte(key)) }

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
	stretch, err := page.toRange()
	if err != nil {
		return AgentList{}, err
	}
	search := norm.NFC.String(filter.Search)
	if len(search) > limit.NameBytes {
		return AgentList{}, fault.New(fault.Invalid, "a search has at most %d bytes, as a name does, not %d", limit.NameBytes, len(search))
	}
	roster := n.roster.Load()
	peers := roster.Current()
	if filter.Host != "" {
		host, err := roster.FindCurrent(filter.Host)
		if err != nil {
			return AgentList{}, err
		}
		peers = []transport.Member{host}
	}
	ctx, cancel := withDeadline(ctx)
	defer cancel()
	found, err := n.admin.Agents(ctx, peers, search, stretch)
	if err != nil {
		return AgentList{}, err
	}
	list := AgentList{Agents: make([]Agent, 0, len(found.Items)), Next: cursorAfter(found.Next), Unreachable: found.Unreachable}
	for _, info := range found.Items {
		if filter.Host == "" || !info.Leaving {
			list.Agents = append(list.Agents, n.storedAgent(roster, info))
		}
	}
	return list, nil
}

// storedAgent adds what a store cannot know: the witnesses that are not alive.
func (n *Node) storedAgent(roster *membership.Table, info wire.Info) Agent {
	for _, witness := range info.Witnesses {
		if m := roster.Member(witness); m != nil && (m.Left || !n.alive(m.ID)) {
			info.Short++
		}
	}
	return agentOf(roster, info)
}
