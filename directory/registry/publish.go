package registry

import (
	"slices"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/internal/wire"
)

// publication is the progress of telling the registrars, and Entry.Others, of a birth,
// a stay or an end.
type publication struct {
	// confirmed is good only for the subject beside it.
	confirmed []addmemory.Site
	subject   subject
	// stay is the least that a confirmation must cover.
	stay  addmemory.Counter
	retry engine.Backoff
	since time.Time
	// creators are the spawners that wait to hear of a birth.
	creators []creator
}

// subject is what is being published, and in which view.
type subject struct{ view, born, ended uint64 }

type creator struct {
	site  addmemory.Site
	claim directory.Claim
}

func (p *publication) has(site addmemory.Site) bool { return slices.Contains(p.confirmed, site) }

// Publish tells the registrars, and some others, what this site knows. It goes on until
// each has confirmed that, through restarts.
func (n *Entry) Publish(others ...addmemory.Site) {
	n.stored.Notify = true
	n.publication = publication{since: n.engine.Now(), creators: n.publication.creators}
	for _, site := range others {
		if !slices.Contains(n.stored.Others, site) {
			n.stored.Others = append(n.stored.Others, site)
		}
	}
	n.unit.Save()
	n.unit.Touch()
}

// Published reports whether any majority of the registrars will now know of the
// latest birth or end here.
func (n *Entry) Published() bool {
	if !n.stored.Notify {
		return true
	}
	n.updateSubject()
	return n.publication.subject.view != 0 && n.registry.views.electorate(n.unit.Name).Majority(n.publication.has)
}

// RepeatEnd is for a sender that still probes for a birth that has ended. It has asked
// the registrars by now, so they have missed the end.
func (n *Entry) RepeatEnd() {
	// In the other modes a search or a review would tell them.
	if !n.stored.Notify && n.registry.inform == InformOff {
		n.Publish()
	}
}

// ClearLoss lets the name of a lost agent be forgotten.
func (n *Entry) ClearLoss() {
	tombstone, _ := n.stored.Registration.Loss()
	tombstone.Cleared = true
	n.LearnEnd(tombstone)
	n.Publish()
}

func (n *Entry) subject() subject {
	return subject{n.registry.views.stamp(), n.Born().Birth, n.stored.Registration.Ended()}
}

// updateSubject starts afresh if there is something new to tell.
func (n *Entry) updateSubject() {
	p, now := &n.publication, n.subject()
	if p.subject != now {
		p.subject, p.stay = now, n.publishedPointers().Newest()
		p.confirmed, p.retry = nil, engine.Backoff{}
	}
}

// publishedPointers is what a Register tells of the agent's whereabouts.
func (n *Entry) publishedPointers() addmemory.Memory {
	if !n.Informs() {
		return nil
	}
	return n.Knowledge()
}

// unconfirmed is the members that have yet to confirm the publication.
func (n *Entry) unconfirmed() (sites []addmemory.Site) {
	for _, site := range slices.Concat(n.registry.views.electorate(n.unit.Name).Sites, n.stored.Others) {
		if !n.publication.has(site) && !n.roster.Left(site) && !slices.Contains(sites, site) {
			sites = append(sites, site)
		}
	}
	return sites
}

// Publishing reports whether the publication waits for more than suspects. A site that
// leaves must wait for those too, if they are needed for a majority.
func (n *Entry) Publishing() bool {
	if !n.stored.Notify {
		return false
	}
	if n.publication.subject != n.subject() || n.publication.subject.view == 0 || slices.ContainsFunc(n.unconfirmed(), n.roster.Alive) {
		return true
	}
	return n.roster.Phase() == members.Leaving && !n.Published()
}

func (n *Entry) advancePublication() {
	e, p := n.engine, &n.publication
	var awaited []addmemory.Site
	if n.stored.Notify {
		n.updateSubject()
		awaited = n.unconfirmed()
		if len(awaited) == 0 && p.subject.view != 0 {
			n.stored.Notify, n.stored.Others = false, nil
			n.unit.Note()
		}
		awaited = slices.DeleteFunc(awaited, n.roster.Down)
	}
	if len(awaited) > 0 && e.Due(n.unit, &p.retry) {
		for _, site := range awaited {
			e.Send(n.unit.Gate(), site, &wire.Register{
				Name: n.unit.Name, Registration: n.stored.Registration, Pointers: n.publishedPointers(), Withdrawn: n.stored.Refused,
			})
		}
	}
	if len(p.creators) == 0 || !n.Published() {
		return
	}
	founded, whole := n.group.Founded()
	if !founded {
		return
	}
	// Waiting a little for the rest means that a spawn normally returns with the
	// whole initial configuration in place, and the whole group.
	if len(awaited) == 0 && whole || e.Reached(n.unit, p.since.Add(e.Timing.Grace)) {
		for _, c := range p.creators {
			e.Send(n.unit.Gate(), c.site, &wire.Created{Name: n.unit.Name, Claim: c.claim})
		}
		p.creators = nil
	}
}

// ReceiveRegistered takes a confirmation.
func (n *Entry) ReceiveRegistered(from addmemory.Site, f *wire.Registered) {
	if len(f.Later) > 0 && n.Hosts(f.Born) {
		n.Adopt(f.Later)
	}
	p := &n.publication
	current := p.subject == subject{f.View, f.Born, f.Ended} && !p.stay.After(f.Stay)
	if n.stored.Notify && current && !p.has(from) {
		p.confirmed = append(p.confirmed, from)
		n.env.Wake()
	}
}

// Creating reports whether a spawner waits to hear that the agent here has started.
func (n *Entry) Creating() bool { return len(n.publication.creators) > 0 }

// ReceiveCreate starts the agent of a chosen claim, once, at its origin.
func (n *Entry) ReceiveCreate(from addmemory.Site, f *wire.Create) {
	claim, p := f.Claim, &n.publication
	spawn, err := wire.SpawnFormat.Decode([]byte(claim.Spec))
	if err != nil || claim.Origin != n.engine.Self.Site {
		return
	}
	switch {
	case claim.Birth <= n.Stay().Birth || n.Over(claim.Birth):
		// It has been started already.
	case n.roster.Phase() >= members.Leaving:
		return
	case n.group.Stay() != nil:
		// The registrars will say what became of that replica's agent.
		n.Ask()
		return
	case !n.Permits(f.Permit) || f.View != n.roster.View().ID:
		n.engine.Send(nil, from, &wire.Verdict{Name: n.unit.Name, ID: f.Spawn, Permit: n.GrantPermit()})
		return
	case !n.start(claim, spawn):
		return
	}
	if !slices.ContainsFunc(p.creators, func(c creator) bool { return c.site == from && c.claim.Birth == claim.Birth }) {
		p.creators = append(p.creators, creator{from, claim})
	}
	n.unit.Touch()
}
