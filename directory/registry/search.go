package registry

import (
	"slices"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/wire"
)

// search finds an agent whose trail has gone cold, or shows that it is lost. It
// asks the registrars, and if they know no better, every member.
//
// Members are not asked at one instant, and a moving agent could slip between
// them. But each move leaves a higher counter behind. So if two rounds in a row
// find no holder and the same newest stay, nobody has the agent; and since all
// answered under one view, nobody can get it from a peer that has left.
type search struct {
	// lookup is the round of registrars that comes first.
	lookup uint64
	// answered is nil until a round of members has begun.
	answered map[addmemory.Site]bool
	id, view uint64
	// newest is the latest stay that was known when the round began, and quiet
	// counts the rounds since it changed.
	newest addmemory.Counter
	quiet  int
	retry  engine.Backoff
	// kept is set if a member has a replica from an older copy of its store.
	kept bool
	// presuming does without the members that are down.
	presuming bool
}

// StartSearch starts one, which goes on through restarts.
func (n *Entry) StartSearch() {
	if !n.stored.Doubted {
		n.stored.Doubted = true
		n.unit.Note()
		n.unit.Touch()
	}
}

// SearchIfStranded starts a search if the best route leads out of the cluster.
func (n *Entry) SearchIfStranded() {
	if n.registry.stranded(n.FirstHops()) {
		n.StartSearch()
	}
}

// SearchAfterDeadEnds is for a sender whose routes keep coming to nothing. Without inform, it
// keeps to the paper's rules.
func (n *Entry) SearchAfterDeadEnds() {
	if n.registry.inform != InformOff {
		n.StartSearch()
	}
}

// SearchWithoutSuspects starts a search that does without the members that are down, for a home
// whose traveller is silent. If they were only cut off, the old copy runs on until it
// hears of its own end, so this is never done to a quorum agent.
func (n *Entry) SearchWithoutSuspects() {
	if level := n.Level(); level != "" && level != agentrt.Quorum && !n.roster.AllAlive() {
		n.StartSearch()
		n.search.presuming = true
		n.unit.Touch()
	}
}

// presumable reports whether a search may find the agent lost without every member.
func (n *Entry) presumable() bool {
	if !n.search.presuming || !n.Finding().Majority || n.Level() == agentrt.Quorum {
		return false
	}
	return !slices.ContainsFunc(n.Pointers().Sites(), n.roster.NewlySuspect)
}

// Halted reports whether a search has found only older replicas of the newest stay.
func (n *Entry) Halted() bool { return n.halted.Birth != 0 && n.halted == n.NewestStay() }

func (n *Entry) endSearch() {
	n.stored.Doubted, n.stored.Lapsed = false, false
	n.search = search{}
	n.unit.Note()
}

func (n *Entry) advanceSearch() {
	s, replica := &n.search, n.group.Stay()
	stranded := n.registry.stranded(n.Pointers()) && !n.Over(n.stored.Tables.Birth()) && replica == nil
	if stranded && s.lookup == 0 && n.searched != n.Pointers().Newest() {
		n.StartSearch()
	}
	if !n.stored.Doubted {
		return
	}
	outranked := replica != nil && n.Outranks(replica.Counter)
	switch {
	case n.Latest() == 0:
		n.endSearch()
	case n.Over(n.Latest()):
		// Whoever raised the doubt may have told others that the agent lives.
		n.endSearch()
		n.End(n.Latest(), false, nil)
	case outranked && !n.Refuses(replica.Counter):
		// The replica is about to be dropped, or brought up to date.
	case n.Present() || replica != nil && !outranked:
		n.endSearch()
	case s.lookup == 0:
		s.lookup, s.newest = n.Ask(), n.Pointers().Newest()
	case !n.Answered(s.lookup):
	case s.answered == nil && !stranded && n.Pointers().Newest().After(s.newest):
		n.endSearch()
	case n.mayAskMembers():
		n.askMembers()
	}
}

func (n *Entry) mayAskMembers() bool { return n.roster.AllAlive() || n.presumable() }

// searching reports whether the members are being asked.
func (n *Entry) searching() bool { return n.search.answered != nil && n.mayAskMembers() }

// askMembers goes on with the rounds of members.
func (n *Entry) askMembers() {
	s, view := &n.search, n.roster.View()
	asked, newest := view.Members, n.Whereabouts().Newest()
	if s.presuming {
		asked = n.roster.Living()
	}
	complete := all(asked, func(site addmemory.Site) bool { return s.answered[site] })
	if complete || s.answered == nil || s.view != view.ID {
		s.quiet++
		if !complete || s.view != view.ID || newest != s.newest {
			s.quiet = 0
		}
		if s.quiet == 2 {
			n.finishSearch()
			return
		}
		s.answered, s.retry = map[addmemory.Site]bool{}, engine.Backoff{}
		s.id, s.view, s.newest = n.engine.Nonce(), view.ID, newest
	}
	if !n.engine.Due(n.unit, &s.retry) {
		return
	}
	for _, site := range asked {
		if !s.answered[site] {
			n.engine.Send(nil, site, &wire.Lookup{Name: n.unit.Name, Round: s.id})
		}
	}
}

func (n *Entry) takeSearchAnswer(from addmemory.Site, f *wire.Found) {
	s := &n.search
	n.Adopt(f.Pointers)
	if s.answered == nil || f.Round != s.id || f.View != s.view {
		return
	}
	birth := n.Latest()
	s.answered[from] = true
	s.kept = s.kept || f.Keeps >= birth
	n.unit.Touch()
	// Our own image is what the search is to decide about. If it is another site's, that
	// site holds a search of its own. But if nobody knows of a stay after ours, that image
	// is one that we have taken.
	spent := n.InTransit(birth) && !n.replicated()
	if f.Holds >= birth && from != n.engine.Self.Site && !spent {
		n.searched = n.Pointers().Newest()
		n.endSearch()
		n.group.Supersede(n.NewestStay())
	}
}

// finishSearch acts on the finding that no other member has the agent.
func (n *Entry) finishSearch() {
	birth := n.Latest()
	switch to, here := n.env.Destination(birth); {
	case !here && n.search.kept:
		// An operator can still recover it from there.
		n.searched, n.halted = n.Pointers().Newest(), n.NewestStay()
	case !here:
		n.declareLost(birth)
	case !n.roster.Left(to):
	case !n.Finding().Majority:
		// Only a majority of the registrars can say that the agent has not ended.
		n.search = search{}
		n.unit.Touch()
		return
	default:
		n.env.TakeBack(birth, "peer "+n.roster.Name(to)+" has left the cluster")
	}
	n.endSearch()
}

func (n *Entry) declareLost(birth uint64) {
	tombstone, trail := directory.Tombstone{Birth: birth, Lost: true, Cleared: n.stored.Lapsed}, n.Pointers()
	if known := n.Whereabouts(); len(known) > 0 {
		tombstone.Site = known[0].Site
	}
	n.LearnEnd(tombstone)
	n.Publish(trail.Sites()...)
}
