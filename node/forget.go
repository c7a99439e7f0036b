package node

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/site"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
	"github.com/fpnode/fpnode/transport"
)

// ForgetOptions says what Forget may give up.
type ForgetOptions struct {
	// Force forgets the peer even if agents are lost with it.
	Force bool
}

// Forget takes a suspect peer out of the cluster for good. Without Force it fails
// with fault.Conflict if that would lose agents. With it, their senders are told
// fault.AgentLost, and their names are freed once every other member answers;
// Forget waits up to 10 seconds for that. Forgetting a peer that has left does nothing.
func (n *Node) Forget(ctx context.Context, peer string, options ForgetOptions) error {
	ctx, cancel := context.WithDeadline(ctx, deadline(ctx))
	defer cancel()
	member, err := n.roster.Load().find(peer)
	if err != nil || member.Left {
		return err
	}
	if !n.isSuspect(ctx, member) {
		return fault.New(fault.Conflict, "peer %q is alive, and only a suspect one can be forgotten; run `fpnode drain --leave` on it instead", member.Name)
	}
	lost, err := n.toll(ctx, member)
	if err != nil {
		return err
	}
	if !options.Force {
		if err := lost.objection(member.Name, n.transport.Cluster().Redundancy); err != nil {
			return err
		}
	}
	if err := n.transport.Forget(member.ID); err != nil {
		return err
	}
	if len(lost.unreachable) == 0 {
		n.awaitInquests(ctx, lost.names)
	}
	return nil
}

// isSuspect gives a peer that has only just died the time to be missed.
func (n *Node) isSuspect(ctx context.Context, member transport.Member) bool {
	poll(ctx, drainPoll, func() bool {
		_, err := ask[resident](ctx, n, member, question{List: agentList, Count: 1})
		return err == nil || !n.transport.Alive(member.ID) || n.Err() != nil
	})
	return !n.transport.Alive(member.ID)
}

// toll is what would be lost with a peer.
type toll struct {
	// count is of all its agents, and names has the first of them.
	count       int
	names       []string
	unreachable []string
}

func (n *Node) toll(ctx context.Context, member transport.Member) (t toll, _ error) {
	for page := (Page{Limit: maxPageItems}); ; {
		list, err := n.LastSeenOn(ctx, member.ID.String(), page)
		if err != nil {
			return t, err
		}
		for _, a := range list.Agents {
			if t.count++; t.count <= maxPageItems {
				t.names = append(t.names, a.Name)
			}
		}
		t.unreachable = slices.Compact(slices.Sorted(slices.Values(append(t.unreachable, list.Unreachable...))))
		if page.Cursor = list.Next; list.Next == "" {
			return t, nil
		}
	}
}

func (t toll) objection(peer string, redundancy int) error {
	switch {
	case t.count > 0:
		shown := t.names[:min(t.count, namesShown)]
		names := fmt.Sprintf("%q", shown)
		if names = names[1 : len(names)-1]; t.count > len(shown) {
			names += fmt.Sprintf(" and %d more", t.count-len(shown))
		}
		return fault.New(fault.Conflict, "forgetting peer %q would lose its agents: %s; restart it, or give them up with --force (?force=true)", peer, names)
	case len(t.unreachable) >= redundancy:
		// So many could be all that know where an agent is.
		return fault.New(fault.Unavailable, "cannot tell whether peer %q has agents while %s do not answer; restart them, or go ahead with --force (?force=true)",
			peer, strings.Join(t.unreachable, ", "))
	}
	return nil
}

// awaitInquests waits until the registrars have settled, and until each name is
// either found or free. The peer is forgotten however this ends.
func (n *Node) awaitInquests(ctx context.Context, names []string) {
	ctx, cancel := context.WithTimeout(ctx, inquestWait)
	defer cancel()
	poll(ctx, drainPoll, func() bool {
		searches := make([]*Pending, len(names))
		for i, name := range names {
			searches[i] = n.submit(ctx, site.Request{Op: router.OpLocate, Name: name})
		}
		names = nil
		for _, search := range searches {
			if _, err := search.outcome(); errors.Is(err, fault.Unavailable) {
				names = append(names, search.agent)
			}
		}
		stats, err := inspect(n, (*site.Site).Stats)
		return err != nil || stats.Settled && len(names) == 0
	})
}

// LastSeenOn lists the agents whose latest stay, as far as any member knows, is on
// the given peer: those that Forget would lose. Unlike Agents, it needs no answer
// from that peer. A page may be empty and still have a Next.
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
	if ended(ctx) != nil {
		return AgentList{}, explain(ctx, fault.New(fault.Unavailable, "the search for the agents of peer %q ran out of time; give it a longer timeout", host.Name))
	}
	list := AgentList{Agents: []Agent{}, Next: whole.next(), Unreachable: slices.DeleteFunc(unreachable, func(name string) bool { return name == host.Name })}
	for _, s := range whole.Items {
		if s.Stay.Site == siteOf(host.ID) {
			list.Agents = append(list.Agents, roster.agent(wire.Info{Name: s.Name, Kind: s.Kind, Protect: s.Protect, Host: s.Stay.Site, Counter: s.Stay.Counter}))
		}
	}
	return list, nil
}

// sighting is the latest stay of an agent that one peer knows of. An agent that
// has ended stays nowhere, for ever.
type sighting struct {
	Name    string
	Kind    string
	Protect Protection
	Stay    addmemory.Entry
	// Image is set by the source of a move, which can take the agent back.
	Image bool
}

func (s sighting) key() string { return s.Name }
func (s sighting) weight() int { return len(s.Name) + len(s.Kind) + itemOverhead }

func (s sighting) outranks(other sighting) bool {
	if s.Stay.Counter != other.Stay.Counter {
		return s.Stay.Counter.After(other.Stay.Counter)
	}
	return s.Image || !other.Image && other.Kind == ""
}

func (n *Node) ownSightings(q question) (own part[sighting], err error) {
	n.remembering.Lock()
	self, redundancy := siteOf(n.profile.ID), n.profile.Redundancy
	n.remembering.Unlock()
	var damage error
	err = n.store.Scan([]byte(wire.RecordPrefix), []byte(wire.RecordPrefix+q.After+"\x00"), func(key, value []byte) bool {
		var r *wire.Record
		if r, damage = wire.RecordFormat.Decode(value); damage == nil {
			own.Items = append(own.Items, sight(string(key[len(wire.RecordPrefix):]), r, self, redundancy))
		}
		return damage == nil && len(own.Items) <= q.Count
	})
	own.cut(q.Count)
	return own, errors.Join(err, damage)
}

func sight(name string, r *wire.Record, self addmemory.Site, redundancy int) sighting {
	s, born := sighting{Name: name}, r.Registration.Born
	stays := slices.Concat(r.Tables.Loc, born.Initial(redundancy), addmemory.Memory{
		{Site: self, Counter: r.Tables.Mob},
		{Counter: addmemory.Counter{Birth: r.Registration.Ended(), Epoch: math.MaxUint64}},
	})
	for _, stay := range stays {
		if stay.Counter.After(s.Stay.Counter) {
			s.Stay = stay
		}
	}
	for _, h := range r.Agents {
		if h.Leaving != nil && !s.Stay.Counter.After(h.Leaving.Migration.Arrival()) {
			s.Stay, s.Image = addmemory.Entry{Site: self, Counter: h.Leaving.Migration.Arrival()}, true
		}
	}
	if spawn, err := wire.SpawnFormat.Decode([]byte(born.Spec)); err == nil && born.Birth == s.Stay.Counter.Birth {
		s.Kind, s.Protect = spawn.Spec.Kind, spawn.Spec.Protect
	}
	return s
}
