package decide

import (
	"fmt"
	"slices"
	"strings"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/replica/protect"
	"github.com/fpnode/fpnode/internal/restore"
	"github.com/fpnode/fpnode/internal/wire"
)

// Fate is what becomes of an agent if a peer is forgotten.
type Fate uint8

// The fates.
const (
	Survives Fate = iota
	// Halts is a quorum agent that loses its majority, but can be recovered.
	Halts
	Lost
)

// FateWithout is for the LastSeen that outranks all others. Members that are only
// suspect still count, since they may return.
func (s LastSeen) FateWithout(gone addmemory.Site, members Members) Fate {
	if s.Replica == nil {
		// Once a protected agent's host has left, any silent peer may have the last replica.
		hostless := s.Protect.Replicated() && members.Left(s.Stay.Site)
		if s.Stay.Site == gone || hostless {
			return Lost
		}
		return Survives
	}
	fate := groupWithout(&s.Replica.Stay, gone, members)
	// A closing that is under way cannot be taken back.
	if next := s.Replica.Next; next != nil && !next.Final {
		fate = max(fate, min(Halts, groupWithout(next, gone, members)))
	}
	return fate
}

func groupWithout(stay *protect.Stay, gone addmemory.Site, members Members) Fate {
	remaining := len(slices.DeleteFunc(stay.Group(), func(site addmemory.Site) bool { return site == gone || members.Left(site) }))
	switch {
	case !stay.Includes(gone) || remaining >= needed(stay):
		return Survives
	case remaining > 0:
		return Halts
	}
	return Lost
}

// StoreReport is what a member remembers of another's store, and whether its own is an
// older copy.
type StoreReport struct {
	Watched wire.Watched
	Behind  bool
}

// Forget adds up what would be lost with a peer.
type Forget struct {
	Peer addmemory.Site
	// Unreachable names the other members that did not answer, in any order.
	Unreachable []string

	// arriving is the agents on their way there, whose sources cannot know if they have run.
	lost, halted, arriving agents
	watched                []wire.Watched
	behind                 []string
}

// agents counts some, and names the first page of them.
type agents struct {
	count int
	names []string
}

func (a *agents) add(name string) {
	a.count++
	if a.count <= limit.PageMessages {
		a.names = append(a.names, name)
	}
}

func (a agents) String() string { return QuoteNames(a.names, a.count) }

// AddAgent takes each name once, with the LastSeen that outranks all others.
func (f *Forget) AddAgent(seen LastSeen, members Members) {
	switch seen.FateWithout(f.Peer, members) {
	case Lost:
		f.lost.add(seen.Name)
	case Halts:
		f.halted.add(seen.Name)
	}
	if seen.MovingTo == f.Peer {
		f.arriving.add(seen.Name)
	}
}

// AddMember takes another member's answer about the peer.
func (f *Forget) AddMember(name string, answer StoreReport) {
	f.watched = append(f.watched, answer.Watched)
	if answer.Behind {
		f.behind = append(f.behind, name)
	}
}

// Lost names the first page of the agents that would be.
func (f *Forget) Lost() []string { return f.lost.names }

// MayHoldData is false only if the peer is known to have stopped with no message, dead
// letter or place's data.
func (f *Forget) MayHoldData(members Members) bool {
	return !restore.LeftEmpty(f.watched, len(members.Departed()))
}

// Objection says why forgetting the peer needs force, if it does.
func (f *Forget) Objection(members Members) error {
	var harms []string
	if f.lost.count > 0 {
		harms = append(harms, fmt.Sprintf("lose its agents: %v", f.lost))
	}
	if f.halted.count > 0 {
		harms = append(harms, fmt.Sprintf("leave no majority for %v, which only `fpnode recover NAME --force` could then restart", f.halted))
	}
	if f.arriving.count > 0 {
		harms = append(harms, fmt.Sprintf("risk %v, which may have moved there and run", f.arriving))
	}
	if f.MayHoldData(members) {
		harms = append(harms, "lose any asynchronous messages, dead letters and place's data that it holds, since it is not known to have stopped with none")
	}
	if len(f.behind) > 0 {
		harms = append(harms, fmt.Sprintf("lose whatever it knows that the restored %s must catch up on", strings.Join(sortedSet(f.behind), ", ")))
	}
	switch name := members.Name(f.Peer); {
	case len(harms) > 0:
		return fault.New(fault.Conflict, "forgetting peer %q would %s; restart it, or go ahead with --force (?force=true)", name, strings.Join(harms, "; and would "))
	case len(f.Unreachable) > 0:
		// It may have started again, and only they know.
		return fault.New(fault.Unavailable, "cannot tell what peer %q holds while %s do not answer; restart them, or go ahead with --force (?force=true)",
			name, strings.Join(sortedSet(f.Unreachable), ", "))
	}
	return nil
}

func sortedSet(names []string) []string { return slices.Compact(slices.Sorted(slices.Values(names))) }
