package node

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/site"
	"github.com/fpnode/fpnode/internal/wait"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/transport"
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
	member, err := n.roster.Load().find(peer)
	if err != nil || member.Left {
		return err
	}
	if !n.isSuspect(ctx, member) {
		return fault.New(fault.Conflict, "peer %q is alive, and only a suspect one can be forgotten; run `fpnode drain --leave` on it instead", member.Name)
	}
	toll, err := n.toll(ctx, member)
	if err != nil {
		return err
	}
	if !options.Force {
		if err := toll.objection(member.Name); err != nil {
			return err
		}
	}
	if err := n.transport.Forget(member.ID); err != nil {
		return err
	}
	if len(toll.unreachable) == 0 {
		n.awaitInquests(ctx, toll.lost.names)
	}
	return nil
}

// isSuspect gives a peer that has only just died the time to be missed.
func (n *Node) isSuspect(ctx context.Context, member transport.Member) bool {
	wait.Poll(ctx, drainPoll, func() bool {
		_, err := ask[resident](ctx, n, member, question{List: agentList, Count: 1})
		return err == nil || !n.transport.Alive(member.ID) || n.Err() != nil
	})
	return !n.transport.Alive(member.ID)
}

// toll is what would be lost with a peer.
type toll struct {
	// halted is the quorum agents that would lose only their majority.
	lost, halted tally
	unreachable  []string
	// behind is the members whose folders are older copies.
	behind []string
	// empty is set if it is known to hold nothing but agents.
	empty bool
}

// recollection is what a member remembers of another's store, and whether its own is an
// older copy.
type recollection struct {
	Watched wire.Watched
	Behind  bool
}

// tally counts some agents, and names the first of them.
type tally struct {
	count int
	names []string
}

func (t *tally) add(name string) {
	if t.count++; t.count <= maxPageItems {
		t.names = append(t.names, name)
	}
}

func (t tally) String() string {
	shown := t.names[:min(t.count, namesShown)]
	names := fmt.Sprintf("%q", shown)
	if names = names[1 : len(names)-1]; t.count > len(shown) {
		names += fmt.Sprintf(" and %d more", t.count-len(shown))
	}
	return names
}

func (n *Node) toll(ctx context.Context, member transport.Member) (t toll, _ error) {
	for page := (Page{Limit: maxPageItems}); ; {
		list, err := n.LastSeenOn(ctx, member.ID.String(), page)
		if err != nil {
			return t, err
		}
		for _, a := range list.Agents {
			if a.Recoverable {
				t.halted.add(a.Name)
			} else {
				t.lost.add(a.Name)
			}
		}
		t.unreachable = slices.Compact(slices.Sorted(slices.Values(append(t.unreachable, list.Unreachable...))))
		if page.Cursor = list.Next; list.Next == "" {
			break
		}
	}
	roster := n.roster.Load()
	peers, _ := roster.current("")
	var remembered []wire.Watched
	silent := canvass(slices.DeleteFunc(slices.Clone(peers), func(m transport.Member) bool { return m.ID == member.ID }),
		func(m transport.Member) (recollection, error) {
			ctx, cancel := context.WithTimeout(ctx, surveyWait)
			defer cancel()
			return request[recollection](ctx, n, m, question{Order: watchedOrder, Peer: siteOf(member.ID)})
		},
		func(m transport.Member, theirs recollection) {
			if remembered = append(remembered, theirs.Watched); theirs.Behind {
				t.behind = append(t.behind, m.Name)
			}
		})
	t.unreachable = slices.Compact(slices.Sorted(slices.Values(append(t.unreachable, silent...))))
	t.empty = site.LeftEmpty(remembered, len(roster.members)-len(peers))
	return t, nil
}

func (t toll) objection(peer string) error {
	var harms []string
	if t.lost.count > 0 {
		harms = append(harms, fmt.Sprintf("lose its agents: %v", t.lost))
	}
	if t.halted.count > 0 {
		harms = append(harms, fmt.Sprintf("leave no majority for %v, which only `fpnode recover NAME --force` could then restart", t.halted))
	}
	if !t.empty {
		harms = append(harms, "lose any asynchronous messages, dead letters and place's data that it holds, since it is not known to have stopped with none")
	}
	if slices.Sort(t.behind); len(t.behind) > 0 {
		harms = append(harms, fmt.Sprintf("lose whatever it knows that the restored %s must catch up on", strings.Join(t.behind, ", ")))
	}
	switch {
	case len(harms) > 0:
		return fault.New(fault.Conflict, "forgetting peer %q would %s; restart it, or go ahead with --force (?force=true)", peer, strings.Join(harms, "; and would "))
	case len(t.unreachable) > 0:
		// It may have started again, and only they know.
		return fault.New(fault.Unavailable, "cannot tell what peer %q holds while %s do not answer; restart them, or go ahead with --force (?force=true)",
			peer, strings.Join(t.unreachable, ", "))
	}
	return nil
}

// awaitInquests waits until the registrars have settled, and until each name is
// either found or free. The peer is forgotten however this ends.
func (n *Node) awaitInquests(ctx context.Context, names []string) {
	ctx, cancel := context.WithTimeout(ctx, inquestWait)
	defer cancel()
	wait.Poll(ctx, drainPoll, func() bool {
		searches := make([]*Pending, len(names))
		for i, name := range names {
			searches[i] = n.submit(ctx, site.Request{Name: name, Op: site.Locate{}})
		}
		sought := names
		names = nil
		for i, search := range searches {
			if _, err := search.outcome(); errors.Is(err, fault.Unavailable) {
				names = append(names, sought[i])
			}
		}
		stats, err := inspect(n, (*site.Site).Stats)
		return err != nil || stats.Settled && len(names) == 0
	})
}

// LastSeenOn lists the agents that Forget would lose: those whose latest stay, as far
// as any member knows, is on the given peer. A protected agent is listed instead if
// its group cannot go on without that peer. Unlike Agents, it needs no answer from
// the peer. A page may be empty and still have a Next.
func (n *Node) LastSeenOn(ctx context.Context, peer string, page Page) (AgentList, error) {
	q, err := newQuestion(sightingList, page)
	if err != nil {
		return AgentList{}, err
	}
	roster := n.roster.Load()
	host, err := roster.find(peer)
	if err != nil {
		return AgentList{}, err
	}
	peers, _ := roster.current("")
	whole, unreachable, err := survey(ctx, n, peers, q.Count, func(ctx context.Context, m transport.Member) (part[sighting], error) {
		return ask[sighting](ctx, n, m, q)
	})
	if err != nil {
		return AgentList{}, err
	}
	if wait.Ended(ctx) != nil {
		return AgentList{}, wait.Explain(ctx, fault.New(fault.Unavailable, "the search for the agents of peer %q ran out of time; give it a longer timeout", host.Name))
	}
	list := AgentList{Agents: []Agent{}, Next: whole.next(), Unreachable: slices.DeleteFunc(unreachable, func(name string) bool { return name == host.Name })}
	for _, s := range whole.Items {
		if lost, recoverable := s.fateWithout(siteOf(host.ID), roster); lost {
			agent := roster.agent(s.info())
			agent.Recoverable = recoverable
			list.Agents = append(list.Agents, agent)
		}
	}
	return list, nil
}
