package site

import (
	"slices"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/internal/wire"
)

func (n *name) receivePropose(from addmemory.Site, f *wire.Propose) {
	// A registrar that has seen a later view may have handed this name over
	// already, and a vote cast now would be missing from the handover.
	view := n.s.roster.View().ID
	// A ballot that holds our promise has met the floor. Any rise since is from other names.
	forgotten := n.s.state.Forgotten
	if n.Acceptor.Promised != f.Ballot {
		n.s.keepPromises(&n.Acceptor)
	}
	if f.View == view && (f.Claim == nil && n.Acceptor.Prepare(f.Ballot) || f.Claim != nil && n.Acceptor.Accept(f.Ballot, *f.Claim)) {
		n.Save()
	}
	n.s.engine.Send(n.Gate(), from, &wire.Vote{Name: n.key, View: view, Ballot: f.Ballot, Acceptor: n.Acceptor, Registration: n.Registration, Forgotten: forgotten})
}

// keepPromises renews any promise that expired with an earlier record of the name.
func (s *Site) keepPromises(a *directory.Acceptor) {
	if a.Accepted == (directory.Ballot{}) && s.state.Floor > 0 {
		a.Prepare(directory.Ballot{Round: s.state.Floor + 1})
	}
}

// inherit merges another registrar's votes into ours.
func (s *Site) inherit(ours *directory.Acceptor, theirs directory.Acceptor) {
	before := ours.Promised
	if ours.Merge(theirs); ours.Promised != before {
		s.keepPromises(ours)
	}
}

func (n *name) receiveRegister(from addmemory.Site, f *wire.Register) {
	born := f.Registration.Born.Birth
	// This may be a late copy, about an agent whose tombstone has expired here. So may
	// a pointer that came without the registration.
	forgotten := born <= n.s.state.Floor && born > max(min(n.Tables.Birth(), n.Registration.Born.Birth), n.Acceptor.Claim.Birth)
	n.register(f.Registration)
	if !n.over(f.Pointers.Newest().Birth) {
		n.chase(f.Pointers)
		n.inform(f.Pointers)
	} else if f.Registration.Live() {
		n.mourn(f.Pointers)
	}
	if r := n.replica; r != nil && r.Stay.Includes(from) && !r.Stay.Counter.After(f.Withdrawn) {
		// The group will find that the sender is absent, and go on in a new stay.
		r.poll(from)
	}
	if forgotten && !n.over(born) {
		n.doubt()
	}
	n.s.engine.Send(n.Gate(), from, &wire.Registered{
		Name: n.key, View: n.s.roster.View().ID, Born: born, Ended: f.Registration.Ended(), Stay: f.Pointers.Newest(),
	})
}

// register stores a registration, and this site's share of the initial
// configuration.
func (n *name) register(r directory.Registration) {
	n.learn(r)
	if !n.over(r.Born.Birth) {
		n.inform(r.Born.Initial(n.s.engine.Self.N))
	}
	n.Save()
}

// notice is the progress of telling the registrars, and Record.Others, of a
// birth, a stay or an end.
type notice struct {
	// confirmed is good only for the view, the birth and the end beside it.
	confirmed   []addmemory.Site
	view        uint64
	born, ended uint64
	// stay is the least that a confirmation must cover.
	stay  addmemory.Counter
	retry engine.Backoff
	since time.Time
	// creators are the spawners that wait to hear of a birth.
	creators []creator
}

type creator struct {
	site  addmemory.Site
	claim directory.Claim
}

// publish starts to spread the registration.
func (n *name) publish(others []addmemory.Site) {
	n.Notify, n.notice = true, notice{since: n.s.engine.Now(), creators: n.notice.creators}
	for _, site := range others {
		if !slices.Contains(n.Others, site) {
			n.Others = append(n.Others, site)
		}
	}
	n.Save()
	n.s.engine.Touch(n)
}

// published reports whether any majority of the registrars will now know of the
// latest birth or end here.
func (n *name) published() bool {
	if !n.Notify {
		return true
	}
	n.checkNotice()
	return n.notice.view != 0 && n.s.views.electorate(n.key).Majority(n.notice.has)
}

func (t *notice) has(site addmemory.Site) bool { return slices.Contains(t.confirmed, site) }

func (n *name) checkNotice() {
	t, view, born, ended := &n.notice, n.s.views.stamp(), n.Registration.Born.Birth, n.Registration.Ended()
	if t.view != view || t.born != born || t.ended != ended {
		t.confirmed, t.view, t.born, t.ended, t.retry = nil, view, born, ended, engine.Backoff{}
		t.stay = n.tidings().Newest()
	}
}

// tidings is what a Register tells of the agent's whereabouts.
func (n *name) tidings() addmemory.Memory {
	if !n.s.informs(&n.Record) {
		return nil
	}
	return n.s.knowledge(&n.Record)
}

func (n *name) notify() {
	s, t := n.s, &n.notice
	var awaited []addmemory.Site
	if n.Notify {
		n.checkNotice()
		done := t.view != 0
		for _, site := range slices.Concat(s.views.electorate(n.key).Sites, n.Others) {
			if t.has(site) || s.roster.Left(site) || slices.Contains(awaited, site) {
				continue
			}
			if done = false; s.roster.Alive(site) {
				awaited = append(awaited, site)
			}
		}
		if done {
			n.Notify, n.Others = false, nil
			n.Note()
		}
	}
	n.pressing = n.pressing || len(awaited) > 0 || n.Notify && (t.view == 0 || s.roster.Phase() == members.Leaving && !n.published())
	if len(awaited) > 0 && s.engine.Due(n, &t.retry) {
		for _, site := range awaited {
			s.engine.Send(n.Gate(), site, &wire.Register{Name: n.key, Registration: n.Registration, Pointers: n.tidings(), Withdrawn: n.Refused})
		}
	}
	// Waiting a little for the rest means that a spawn normally returns with the
	// whole initial configuration in place.
	if len(t.creators) > 0 && !n.replica.founding() && n.published() && (len(awaited) == 0 || s.engine.Reached(n, t.since.Add(s.engine.Timing.Grace))) {
		for _, c := range t.creators {
			s.engine.Send(n.Gate(), c.site, &wire.Created{Name: n.key, Claim: c.claim})
		}
		t.creators = nil
	}
}

func (n *name) receiveRegistered(from addmemory.Site, f *wire.Registered) {
	if t := &n.notice; n.Notify && f.View == t.view && f.Born == t.born && f.Ended == t.ended && !t.stay.After(f.Stay) && !t.has(from) {
		t.confirmed = append(t.confirmed, from)
		n.touchAll()
	}
}

// receiveCreate starts the agent of a chosen claim, once, at its origin.
func (n *name) receiveCreate(from addmemory.Site, f *wire.Create) {
	s, claim := n.s, f.Claim
	spawn, err := wire.SpawnFormat.Decode([]byte(claim.Spec))
	if err != nil || claim.Origin != s.engine.Self.Site {
		return
	}
	if claim.Birth > n.Tables.Mob.Birth && !n.over(claim.Birth) {
		if s.roster.Phase() >= members.Leaving {
			return
		}
		if n.replica != nil {
			// The registrars will say what became of it.
			n.ask()
			return
		}
		if !n.permits(f.Permit) || f.View != s.roster.View().ID {
			s.engine.Send(nil, from, &wire.Verdict{Name: n.key, ID: f.Spawn, Permit: n.grantPermit()})
			return
		}
		n.learn(directory.Registration{Born: claim})
		n.Tables.Create(s.engine.Self, claim)
		header := wire.Header{Birth: claim.Birth, Kind: spawn.Spec.Kind, Protect: spawn.Spec.Protect, Optimistic: spawn.Spec.Optimistic}
		if header.Protect.Replicated() {
			n.found(claim, header, spawn.Policy)
		} else if a := n.newAgent(header); spawn.Mailed {
			a.diverge()
		}
		n.publish(claim.Backups)
		n.arrived()
	}
	if !slices.ContainsFunc(n.notice.creators, func(c creator) bool { return c.site == from && c.claim.Birth == claim.Birth }) {
		n.notice.creators = append(n.notice.creators, creator{from, claim})
	}
	s.engine.Touch(n)
}
