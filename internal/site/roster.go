package site

import (
	"cmp"
	"slices"
	"strings"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine"
)

// noMajority explains why a name can be neither granted nor declared unused.
func (s *Site) noMajority(name string, registrars []addmemory.Site) *fault.Error {
	down := s.roster.Names(slices.DeleteFunc(slices.Clone(registrars), s.roster.Alive))
	return fault.New(fault.Unavailable, "too few of the peers that register the name %q are answering; restart or forget %s",
		name, strings.Join(down, ", "))
}

func (in Roster) apply(s *Site) {
	if s.roster.Set(in.Members) {
		s.census.review(s.roster)
		s.views.follow()
		s.alarms.rewind()
		s.patrol.start()
		s.patrol.repairLater()
		s.reconsider(0)
	}
}

func (s *Site) setAlive(site addmemory.Site, alive bool) {
	if s.roster.SetAlive(site, alive) {
		s.census.review(s.roster)
		if alive {
			s.alarms.rewind()
		} else {
			s.patrol.start()
		}
		s.patrol.repairLater()
	}
	s.reconsider(site)
}

// reconsider cuts short every wait that a change of a link, or of the
// membership if site is zero, may have made pointless.
func (s *Site) reconsider(site addmemory.Site) {
	s.views.retry, s.past.retry = engine.Backoff{}, engine.Backoff{}
	s.engine.Touch(&s.views)
	s.engine.Touch(&s.past)
	for _, n := range s.residents(func(n *name) bool { return !n.idle() || n.busy() }) {
		n.reconsider(site)
	}
}

// residents lists, in order, the names in memory that pass a test.
func (s *Site) residents(test func(*name) bool) (names []*name) {
	for _, n := range s.names {
		if test(n) {
			names = append(names, n)
		}
	}
	slices.SortFunc(names, func(a, b *name) int { return cmp.Compare(a.key, b.key) })
	return names
}
