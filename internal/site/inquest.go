package site

import (
	"slices"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/wire"
)

// inquest finds an agent whose trail has gone cold, or shows that it is lost. It
// asks the registrars, and if they know no better, every member.
//
// Members are not asked at one instant, and a moving agent could slip between
// them. But each move leaves a higher counter behind. So if two rounds in a row
// find no holder and the same newest stay, nobody has the agent; and since all
// answered under one view, nobody can get it from a peer that has left.
type inquest struct {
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
	// presuming does without the members that are down: see presume.
	presuming bool
}

// doubt starts an inquest.
func (n *name) doubt() {
	if !n.Doubted {
		n.Doubted = true
		n.Note()
		n.s.engine.Touch(n)
	}
}

func (n *name) endInquest() {
	n.Doubted, n.Lapsed, n.inquest = false, false, inquest{}
	n.Note()
}

func (n *name) investigate() {
	s, q := n.s, &n.inquest
	stranded := s.stranded(n.Tables.Loc) && !n.over(n.Tables.Birth()) && n.replica == nil
	if stranded && q.lookup == 0 && n.cleared != n.Tables.Loc.Newest() {
		n.doubt()
	}
	switch {
	case !n.Doubted:
	case n.latest() == 0:
		n.endInquest()
	case n.over(n.latest()):
		// Whoever raised the doubt may have told others that the agent lives.
		n.endInquest()
		n.bury(n.latest(), false, nil)
	case n.replica != nil && n.replica.outranked() && !n.replica.barred():
		// It is about to be dropped, or brought up to date.
	case n.Tables.Present || n.replica != nil && !n.replica.outranked():
		n.endInquest()
	case q.lookup == 0:
		q.lookup, q.newest = n.ask(), n.Tables.Loc.Newest()
	case n.lookup.finished < q.lookup:
	case q.answered == nil && !stranded && n.Tables.Loc.Newest().After(q.newest):
		n.endInquest()
	case s.roster.AllAlive() || n.presumable():
		n.pressing = true
		n.canvass()
	}
}

// canvass goes on with the rounds of members.
func (n *name) canvass() {
	s, q := n.s, &n.inquest
	members, newest := s.roster.View().Members, s.whereabouts(&n.Record).Newest()
	if q.presuming {
		members = s.roster.Living()
	}
	complete := !slices.ContainsFunc(members, func(site addmemory.Site) bool { return !q.answered[site] })
	if q.view != s.roster.View().ID || q.answered == nil || complete {
		if q.quiet++; !complete || q.view != s.roster.View().ID || newest != q.newest {
			q.quiet = 0
		}
		if q.quiet == 2 {
			n.conclude()
			return
		}
		q.answered, q.id, q.view, q.newest, q.retry = map[addmemory.Site]bool{}, s.engine.Nonce(), s.roster.View().ID, newest, engine.Backoff{}
	}
	if s.engine.Due(n, &q.retry) {
		for _, site := range members {
			if !q.answered[site] {
				s.engine.Send(nil, site, &wire.Lookup{Name: n.key, Round: q.id})
			}
		}
	}
}

// testify takes an answer that comes during an inquest.
func (n *name) testify(from addmemory.Site, f *wire.Found) {
	q := &n.inquest
	n.adopt(f.Pointers)
	if q.answered == nil || f.Round != q.id || f.View != q.view {
		return
	}
	q.answered[from], q.kept = true, q.kept || f.Keeps >= n.latest()
	n.s.engine.Touch(n)
	// Our own image is what the inquest is to decide about. If it is another
	// site's, that site holds an inquest of its own.
	// But if nobody knows of a stay after ours, that image is one that we have taken.
	spent := n.inTransit(n.latest()) && !n.spec().Spec.Protect.Replicated()
	if f.Holds >= n.latest() && from != n.s.engine.Self.Site && !spent {
		n.cleared = n.Tables.Loc.Newest()
		if n.endInquest(); n.replica != nil {
			n.replica.superseded = newestStay(&n.Record)
			n.s.engine.Touch(n.replica)
		}
	}
}

// conclude acts on the finding that no other member has the agent.
func (n *name) conclude() {
	s, birth := n.s, n.latest()
	switch a := n.agent(birth); {
	case a == nil && n.inquest.kept:
		// An operator can still recover it from there.
		n.cleared, n.orphaned = n.Tables.Loc.Newest(), newestStay(&n.Record)
	case a == nil:
		var last addmemory.Site
		if known := s.whereabouts(&n.Record); len(known) > 0 {
			last = known[0].Site
		}
		memory := n.Tables.Loc
		n.learn(directory.Registration{Graves: []directory.Grave{{Birth: birth, Site: last, Lost: true, Cleared: n.Lapsed}}})
		n.publish(memory.Sites())
	case a.Leaving == nil || !s.roster.Left(a.Leaving.To):
	case !n.lookup.majority:
		// Only a majority of the registrars can say that the agent has not ended.
		n.inquest = inquest{}
		s.engine.Touch(n)
		return
	default:
		a.takeBack("peer " + s.roster.Name(a.Leaving.To) + " has left the cluster")
	}
	n.endInquest()
}
