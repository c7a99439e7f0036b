package registry

import (
	"slices"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/wire"
)

// Finding is how a round of questions to the registrars ended. With neither Majority nor
// Shortfall, the next may go better.
type Finding struct {
	Majority bool
	// Shortfall is set if too few of them are alive.
	Shortfall *fault.Error
	// Orphaned is set if most registrars have left, and a member that is down keeps
	// others from taking their place.
	Orphaned bool
}

// lookup asks a name's registrars about it, in rounds that all who ask share. Each answer
// is used as it comes; only "no such agent" needs a majority.
type lookup struct {
	// started and finished number the rounds.
	started, finished uint64
	wanted            bool
	// wantedAll has the wanted round, and all the one under way, wait for every
	// registrar that is alive.
	wantedAll, all bool
	// answered is nil between rounds. It is true for a site with our view.
	answered   map[addmemory.Site]bool
	id, view   uint64
	electorate directory.Electorate
	retry      engine.Backoff
	// about is the latest birth that we knew of when the round began.
	about uint64

	finding Finding
	tally   tally
}

// tally sums up the answers of one round.
type tally struct {
	// unanimous is set once every registrar has answered, under our view.
	unanimous bool
	// latest is the highest birth that any knows of, or has voted for, and living
	// the highest that any of them does not know to have ended.
	latest, living uint64
	// lost is the highest that any of them takes for lost.
	lost uint64
	// least is the newest stay that all of them know of.
	least addmemory.Counter
}

func (t *tally) add(f *wire.Found, first bool) {
	stay := f.Pointers.Newest()
	birth := max(f.Registration.Born.Birth, f.Claimed, stay.Birth)
	t.latest = max(t.latest, birth, f.Registration.Ended())
	if birth > f.Registration.Ended() {
		t.living = max(t.living, birth)
	}
	if tombstone, lost := f.Registration.Loss(); lost {
		t.lost = max(t.lost, tombstone.Birth)
	}
	if first || t.least.After(stay) {
		t.least = stay
	}
}

// Ask returns the number of a round that begins after now. The name is woken when it ends.
func (n *Entry) Ask() (round uint64) {
	n.lookup.wanted = true
	n.unit.Touch()
	return n.lookup.started + 1
}

// AskAll is Ask for a round that does not stop at a majority.
func (n *Entry) AskAll() (round uint64) {
	n.lookup.wantedAll = true
	return n.Ask()
}

// Answered reports whether a round has ended.
func (n *Entry) Answered(round uint64) bool { return n.lookup.finished >= round }

// Asking reports whether a round is under way.
func (n *Entry) Asking() bool { return n.lookup.answered != nil }

// Finding is how the last round ended.
func (n *Entry) Finding() Finding { return n.lookup.finding }

// Living is the latest birth that some registrar takes for alive. It is good between rounds.
func (n *Entry) Living() uint64 { return n.lookup.tally.living }

// RegistrarsAlive reports whether a round could now reach a majority.
func (n *Entry) RegistrarsAlive() bool {
	return n.registry.views.electorate(n.unit.Name).Majority(n.roster.Alive)
}

func (n *Entry) advanceLookup() {
	l := &n.lookup
	if n.Asking() && !n.finishRound() {
		return
	}
	if l.wanted && n.engine.Due(n.unit, &l.retry) {
		n.startRound()
	}
}

func (n *Entry) startRound() {
	l, views := &n.lookup, &n.registry.views
	l.started++
	l.all, l.wantedAll, l.wanted = l.wantedAll, false, false
	// A stream that an agent brought along can be all that is left of a birth.
	l.about = max(n.Latest(), n.env.BoundBirth())
	l.answered, l.tally = map[addmemory.Site]bool{}, tally{}
	l.id, l.view, l.electorate = n.engine.Nonce(), views.stamp(), views.electorate(n.unit.Name)
	for _, site := range l.electorate.Sites {
		n.engine.Send(nil, site, &wire.Lookup{Name: n.unit.Name, Round: l.id})
	}
	n.unit.Touch()
}

// finishRound reports whether the round has had its answers, or its time.
func (n *Entry) finishRound() bool {
	l := &n.lookup
	agrees := func(site addmemory.Site) bool { return l.answered[site] }
	majority := l.view != 0 && l.electorate.Majority(agrees)
	waiting := slices.ContainsFunc(l.electorate.Sites, func(site addmemory.Site) bool {
		_, answered := l.answered[site]
		return !answered && n.roster.Alive(site)
	})
	if waiting && (!majority || l.all) && !n.engine.Reached(n.unit, l.retry.At) {
		return false
	}
	l.tally.unanimous = majority && all(l.electorate.Sites, agrees)
	l.finished, l.answered = l.started, nil
	l.finding = Finding{Majority: majority, Orphaned: !waiting && l.electorate.Orphaned() && !n.roster.AllAlive()}
	if majority {
		l.retry = engine.Backoff{}
		// A majority voted for that birth, and only a tombstone's expiry erases a vote.
		if l.tally.latest < l.about && (!n.Present() || n.group.Stay() != nil) {
			n.lapsed = l.about
			n.news++
		}
	} else if !waiting && !l.electorate.Enough(n.roster.Alive) {
		l.finding.Shortfall = n.registry.noMajority(n.unit.Name, l.electorate.Sites)
	}
	n.env.Wake()
	return true
}

func all(sites []addmemory.Site, test func(addmemory.Site) bool) bool {
	return !slices.ContainsFunc(sites, func(site addmemory.Site) bool { return !test(site) })
}

// ReceiveFound takes an answer to a lookup or to a search.
func (n *Entry) ReceiveFound(from addmemory.Site, f *wire.Found) {
	l := &n.lookup
	// An answer to some forgotten question may tell of an agent that has expired.
	if f.Round != l.id && f.Round != n.search.id {
		return
	}
	n.learn(f.Registration)
	n.hint(f.Registration.Born.Initial(n.engine.Self.N))
	n.hint(f.Pointers)
	n.AdoptLater(f.Pointers)
	if n.Asking() && f.Round == l.id {
		l.tally.add(f, len(l.answered) == 0)
		l.answered[from] = f.View == l.view
		n.unit.Touch()
	}
	if n.stored.Doubted {
		n.takeSearchAnswer(from, f)
	}
}

// hint adds pointers of one birth to the hints.
func (n *Entry) hint(pointers addmemory.Memory) {
	self, birth := n.engine.Self, pointers.Newest().Birth
	if n.Over(birth) {
		return
	}
	hints := n.hints.Above(addmemory.Counter{Birth: birth})
	for _, pointer := range pointers {
		if pointer.Site != self.Site {
			// Twice N, so that the newest sites, if dead, do not crowd out the rest.
			hints = addmemory.Add(2*self.N, pointer, hints)
		}
	}
	n.Hear()
	if slices.Equal(hints, n.hints) {
		n.env.Wake()
		return
	}
	n.hints = hints
	n.Moved()
}
