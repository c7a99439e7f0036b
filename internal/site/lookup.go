package site

import (
	"slices"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/wire"
)

// lookup asks a name's registrars about it, in rounds that all senders to that
// name share. Each answer is used as it comes; only "no such agent" needs a
// majority.
type lookup struct {
	// started and finished number the rounds.
	started, finished uint64
	wanted            bool
	// answered is nil between rounds. It is true for a site with our view.
	answered   map[addmemory.Site]bool
	id, view   uint64
	electorate directory.Electorate
	retry      retry

	// majority and shortfall say how the last round ended. With neither, it may
	// go better next time.
	majority  bool
	shortfall *fault.Error
}

// ask returns the number of a round that begins after now.
func (n *name) ask() uint64 {
	n.lookup.wanted = true
	n.s.touch(n)
	return n.lookup.started + 1
}

func (n *name) look() {
	s, l := n.s, &n.lookup
	if l.answered != nil {
		majority := l.view != 0 && l.electorate.Majority(func(site addmemory.Site) bool { return l.answered[site] })
		waiting := slices.ContainsFunc(l.electorate.Sites, func(site addmemory.Site) bool {
			_, answered := l.answered[site]
			return !answered && s.roster.alive(site)
		})
		if !majority && waiting && !s.reached(n, l.retry.at) {
			return
		}
		l.finished, l.answered, l.majority, l.shortfall = l.started, nil, majority, nil
		if majority {
			l.retry = retry{}
		} else if !waiting && !l.electorate.Majority(s.roster.alive) {
			l.shortfall = s.roster.noMajority(n.key, l.electorate.Sites)
		}
		n.touchAll()
	}
	if l.wanted && s.due(n, &l.retry) {
		l.started++
		l.wanted, l.answered, l.id = false, map[addmemory.Site]bool{}, s.nonce()
		l.electorate = s.views.electorate(n.key)
		l.view = s.views.stamp()
		for _, site := range l.electorate.Sites {
			s.send(nil, site, &wire.Lookup{Name: n.key, Round: l.id})
		}
		s.touch(n)
	}
}

func (n *name) receiveLookup(from addmemory.Site, f *wire.Lookup) {
	n.s.send(&n.gate, from, &wire.Found{
		Name: n.key, Round: f.Round, View: n.s.roster.view.ID,
		Registration: n.Registration, Pointers: n.s.whereabouts(&n.Record),
	})
}

// whereabouts is what a site can tell another of where an agent is or was.
func (s *Site) whereabouts(r *wire.Record) addmemory.Memory {
	t := &r.Tables
	if t.Mob.Birth != t.Birth() || t.Mob.Birth <= r.Registration.Ended() {
		return t.Loc
	}
	return addmemory.Add(len(t.Loc)+1, t.SendAck(s.self), t.Loc)
}

func (n *name) receiveFound(from addmemory.Site, f *wire.Found) {
	n.learn(f.Registration)
	n.hint(f.Registration.Born.Initial(n.s.self.N))
	n.hint(f.Pointers)
	if l := &n.lookup; l.answered != nil && f.Round == l.id {
		l.answered[from] = f.View == l.view
		n.s.touch(n)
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
		if e.Site != n.s.self.Site {
			// Twice N, so that the newest sites, if dead, do not crowd out the rest.
			hints = addmemory.Add(2*n.s.self.N, e, hints)
		}
	}
	n.heard = n.s.now
	if slices.Equal(hints, n.hints) {
		n.touchAll()
		return
	}
	n.hints = hints
	n.moved()
}
