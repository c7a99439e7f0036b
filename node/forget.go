package node

import (
	"context"

	"github.com/fpnode/fpnode/internal/admin/decide"
	"github.com/fpnode/fpnode/internal/membership"
)

// ForgetOptions says what Forget may give up.
type ForgetOptions struct {
	// Force forgets the peer even if agents, messages or data are lost with it.
	Force bool
}

// Forget takes a suspect peer out of the cluster for good. Without Force it fails
// with fault.Conflict if that would lose agents, or leave a quorum agent without a
// majority, or unless the peer was closed with no message, dead letter or place's data
// of its own. With Force, an agent without a majority waits for Recover. Senders to a
// lost agent are told fault.AgentLost, and its name can be spawned once every other
// member answers; Forget waits up to 10 seconds for that. Forgetting a peer that has
// left does nothing.
func (n *Node) Forget(ctx context.Context, peer string, options ForgetOptions) error {
	ctx, cancel := withDeadline(ctx)
	defer cancel()
	member, err := n.roster.Load().Find(peer)
	if err != nil || member.Left {
		return err
	}
	return n.admin.Forget(ctx, member, options.Force, n.transport.Forget)
}

// LastSeenOn lists the agents that Forget would lose: those whose latest stay, as far
// as any member knows, is on the given peer. A protected agent is listed instead if
// its group cannot go on without that peer. Unlike Agents, it needs no answer from
// the peer. A page may be empty and still have a Next.
func (n *Node) LastSeenOn(ctx context.Context, peer string, page Page) (AgentList, error) {
	stretch, err := page.toRange()
	if err != nil {
		return AgentList{}, err
	}
	roster := n.roster.Load()
	host, err := roster.Find(peer)
	if err != nil {
		return AgentList{}, err
	}
	ctx, cancel := withDeadline(ctx)
	defer cancel()
	found, err := n.admin.LastSeen(ctx, roster, host, stretch)
	if err != nil {
		return AgentList{}, err
	}
	list := AgentList{Agents: []Agent{}, Next: cursorAfter(found.Next), Unreachable: found.Unreachable}
	gone := membership.SiteOf(host.ID)
	for _, seen := range found.Items {
		if fate := seen.FateWithout(gone, roster); fate != decide.Survives {
			agent := agentOf(roster, seen.Info())
			agent.Recoverable = fate == decide.Halts
			list.Agents = append(list.Agents, agent)
		}
	}
	return list, nil
}
