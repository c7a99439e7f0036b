package site

import (
	"cmp"
	"slices"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/internal/engine"
)

func (in Roster) apply(s *Site) {
	if s.roster.Set(in.Members) {
		s.census.review(s.roster)
		s.registry.FollowRoster()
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
	s.past.retry = engine.Backoff{}
	s.registry.Reconsider()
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
