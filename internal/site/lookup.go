package site

import (
	"slices"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/wire"
)

// lookup asks a name's registrars about it, in rounds that all senders to that
// name share. Each answer is used as it comes; only "no such agent" needs a
// majority.
type lookup struct {
	// started and finished number the rounds.
	started, finished uint64
	wanted            bool
	// thorough has the wanted round, and patient the one under way, wait for every
	// registrar that is alive.
	thorough, patient bool
	// answered is nil between rounds. It is true for a site with our view.
	answered   map[addmemory.Site]bool
	id, view   uint64
	electorate directory.Electorate
	retry      engine.Backoff

	// majority and shortfall say how the last round ended. With neither, it may
	// go better next time.
	majority  bool
	shortfall *fault.Error
	// orphaned is set if most registrars have left, and a member that is down keeps
	// others from taking their place.
	orphaned bool
	// about is the latest birth that we knew of when the round began.
	about uint64
	tally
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
	if grave, lost := f.Registration.Loss(); lost {
		t.lost = max(t.lost, grave.Birth)
	}
	if first || t.least.After(stay) {
		t.least = stay
	}
}

// ask returns the number of a round that begins after now.
func (n *name) ask() uint64 {
	n.lookup.wanted = true
	n.s.engine.Touch(n)
	return n.lookup.started + 1
}

func (n *name) look() {
	s, l := n.s, &n.lookup
	if l.answered != nil {
		majority := l.view != 0 && l.electorate.Majority(func(site addmemory.Site) bool { return l.answered[site] })
		waiting := slices.ContainsFunc(l.electorate.Sites, func(site addmemory.Site) bool {
			_, answered := l.answered[site]
			return !answered && s.roster.Alive(site)
		})
		if (!majority || l.patient) && waiting && !s.engine.Reached(n, l.retry.At) {
			n.pressing = true
			return
		}
		l.unanimous = majority && !slices.ContainsFunc(l.electorate.Sites, func(site addmemory.Site) bool { return !l.answered[site] })
		l.finished, l.answered, l.majority, l.shortfall = l.started, nil, majority, nil
		l.orphaned = !waiting && l.electorate.Orphaned() && !s.roster.AllAlive()
		if majority {
			l.retry = engine.Backoff{}
			// A majority voted for that birth, and only a tombstone's expiry erases a vote.
			if l.latest < l.about && (!n.Tables.Present || n.replica != nil) {
				n.lapsed = l.about
			}
		} else if !waiting && !l.electorate.Enough(s.roster.Alive) {
			l.shortfall = s.noMajority(n.key, l.electorate.Sites)
		}
		n.touchAll()
	}
	n.pressing = n.pressing || l.wanted
	if l.wanted && s.engine.Due(n, &l.retry) {
		l.started++
		l.patient, l.thorough, l.about, l.tally = l.thorough, false, n.latest(), tally{}
		// A stream that an agent brought along can be all that is left of a birth.
		for _, x := range n.senders {
			l.about = max(l.about, x.Birth)
		}
		l.wanted, l.answered, l.id = false, map[addmemory.Site]bool{}, s.engine.Nonce()
		l.electorate = s.views.electorate(n.key)
		l.view = s.views.stamp()
		for _, site := range l.electorate.Sites {
			s.engine.Send(nil, site, &wire.Lookup{Name: n.key, Round: l.id})
		}
		s.engine.Touch(n)
	}
}

// receiveLookup leaves a sleeping name asleep.
func (s *Site) receiveLookup(from addmemory.Site, f *wire.Lookup) {
	var g *engine.Gate
	if n := s.names[f.Name]; n != nil {
		n.listAgents()
		g = n.Gate()
	}
	r := s.record(f.Name)
	s.engine.Send(g, from, &wire.Found{
		Name: f.Name, Round: f.Round, View: s.roster.View().ID,
		Registration: r.Registration, Pointers: s.whereabouts(r), Claimed: r.Acceptor.Claim.Birth, Holds: holds(r), Keeps: keeps(r),
	})
}

// holds is the birth of the agent, the image or the replica in a record, or zero.
// It leaves out a replica that is outranked, since that cannot go on by itself.
func holds(r *wire.Record) (birth uint64) {
	if r.Replica != nil && !newestStay(r).After(r.Replica.Stay.Counter) {
		birth = r.Replica.Stay.Counter.Birth
	}
	for i := range r.Agents {
		if r.Agents[i].Ended.IsZero() {
			birth = max(birth, r.Agents[i].Birth)
		}
	}
	return birth
}

// keeps is the birth of a barred replica in a record, or zero.
func keeps(r *wire.Record) uint64 {
	if r.Replica == nil || r.Replica.Stay.Counter.After(r.Refused) {
		return 0
	}
	return r.Replica.Stay.Counter.Birth
}

// whereabouts is what a site can tell another of where an agent is or was.
func (s *Site) whereabouts(r *wire.Record) addmemory.Memory {
	t := &r.Tables
	if t.Mob.Birth != t.Birth() || t.Mob.Birth <= r.Registration.Ended() {
		return t.Loc
	}
	return addmemory.Add(len(t.Loc)+1, t.SendAck(s.engine.Self), t.Loc)
}

// knowledge is whereabouts, with the agent's memory if it is here.
func (s *Site) knowledge(r *wire.Record) addmemory.Memory {
	if r.Tables.Present {
		return r.Tables.Inform(s.engine.Self)
	}
	return s.whereabouts(r)
}

func (n *name) receiveFound(from addmemory.Site, f *wire.Found) {
	// An answer to some forgotten question may tell of an agent that has expired.
	if f.Round != n.lookup.id && f.Round != n.inquest.id {
		return
	}
	n.learn(f.Registration)
	n.hint(f.Registration.Born.Initial(n.s.engine.Self.N))
	n.hint(f.Pointers)
	n.overtake(f.Pointers)
	if l := &n.lookup; l.answered != nil && f.Round == l.id {
		l.add(f, len(l.answered) == 0)
		l.answered[from] = f.View == l.view
		n.s.engine.Touch(n)
	}
	if n.Doubted {
		n.testify(from, f)
	}
}

// hint adds pointers of one birth to the hints.
func (n *name) hint(pointers addmemory.Memory) {
	birth := pointers.Newest().Birth
	if n.over(birth) {
		return
	}
	hints := n.hints.Above(addmemory.Counter{Birth: birth})
	for _, e := range pointers {
		if e.Site != n.s.engine.Self.Site {
			// Twice N, so that the newest sites, if dead, do not crowd out the rest.
			hints = addmemory.Add(2*n.s.engine.Self.N, e, hints)
		}
	}
	n.heard = n.s.engine.Now()
	if slices.Equal(hints, n.hints) {
		n.touchAll()
		return
	}
	n.hints = hints
	n.moved()
}
