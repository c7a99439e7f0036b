package site

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/fault"
)

// roster is who is in the cluster, and who among them is not answering.
type roster struct {
	view    directory.View
	members map[addmemory.Site]Member
	// byName has each current member under its name and under its ID.
	byName map[string]addmemory.Site
	// suspect says since when.
	suspect map[addmemory.Site]time.Time
	// retiring says until when a site counts as wanting to be replaced as a witness.
	retiring map[addmemory.Site]time.Time
	// changed is when a member last joined, left or came back.
	changed time.Time
}

func (r *roster) set(members []Member) {
	r.members, r.byName = make(map[addmemory.Site]Member, len(members)), make(map[string]addmemory.Site, 2*len(members))
	var present, left []addmemory.Site
	for _, m := range members {
		r.members[m.Site] = m
		if m.Left {
			left = append(left, m.Site)
			continue
		}
		present = append(present, m.Site)
		r.byName[m.Name], r.byName[m.ID] = m.Site, m.Site
	}
	r.view = directory.NewView(present, left)
	if r.suspect == nil {
		r.suspect, r.retiring = map[addmemory.Site]time.Time{}, map[addmemory.Site]time.Time{}
	}
}

func (r *roster) has(site addmemory.Site) bool { return r.view.Has(site) }

// left differs from !has for a newcomer whom this site has yet to hear of.
func (r *roster) left(site addmemory.Site) bool { return r.members[site].Left }

func (r *roster) alive(site addmemory.Site) bool {
	_, suspect := r.suspect[site]
	return !suspect && r.has(site)
}

func (r *roster) allAlive() bool {
	return !slices.ContainsFunc(r.view.Members, func(site addmemory.Site) bool { return !r.alive(site) })
}

// living lists the members that are alive, but for some.
func (r *roster) living(except ...addmemory.Site) []addmemory.Site {
	return slices.DeleteFunc(slices.Clone(r.view.Members), func(site addmemory.Site) bool {
		return !r.alive(site) || slices.Contains(except, site)
	})
}

func (r *roster) name(site addmemory.Site) string {
	if m, known := r.members[site]; known {
		return m.Name
	}
	return fmt.Sprintf("#%016x", uint64(site))
}

// anywhere is the place that every member is at.
const anywhere = "*"

// at reports whether a site is at a place: its name, its ID, or one of its labels.
func (r *roster) at(site addmemory.Site, place string) bool { return r.members[site].at(place) }

func (m Member) at(place string) bool {
	if key, value, isLabel := strings.Cut(place, "="); isLabel {
		has, found := m.Labels[key]
		return found && has == value
	}
	return place == m.Name || place == m.ID || place == anywhere
}

// choose picks a member for an agent at a place, preferring one that is alive.
// It gives zero if all have declined.
func (r *roster) choose(name, place string, declined []addmemory.Site) (addmemory.Site, *fault.Error) {
	var sites []addmemory.Site
	if site := r.byName[place]; site != 0 && place != "" {
		sites = append(sites, site)
	} else {
		sites = slices.DeleteFunc(slices.Clone(r.view.Members), func(site addmemory.Site) bool { return !r.at(site, place) })
	}
	if len(sites) == 0 {
		return 0, fault.New(fault.UnknownPeer, "the cluster has no peer with the name or label %.64q; `fpnode peers` lists them", place)
	}
	sites = slices.DeleteFunc(sites, func(site addmemory.Site) bool { return slices.Contains(declined, site) })
	if slices.ContainsFunc(sites, r.alive) {
		sites = slices.DeleteFunc(sites, func(site addmemory.Site) bool { return !r.alive(site) })
	}
	if len(sites) == 0 {
		return 0, nil
	}
	return directory.Rank(name, sites, 1)[0], nil
}

// noMajority explains why a name can be neither granted nor declared unused.
func (r *roster) noMajority(name string, registrars []addmemory.Site) *fault.Error {
	var down []string
	for _, site := range registrars {
		if !r.alive(site) {
			down = append(down, r.name(site))
		}
	}
	slices.Sort(down)
	return fault.New(fault.Unavailable, "too few of the peers that register the name %q are answering; restart or forget %s",
		name, strings.Join(down, ", "))
}

func (in Roster) apply(s *Site) {
	before := s.roster.view.ID
	s.cfg.Members = in.Members
	s.roster.set(in.Members)
	if s.roster.view.ID != before {
		s.roster.changed = s.now
		s.census.review(&s.roster)
		s.views.follow()
		s.alarms.rewind()
		s.patrol.start()
		s.patrol.repairLater()
		s.reconsider(0)
	}
}

func (s *Site) setAlive(site addmemory.Site, alive bool) {
	switch _, suspect := s.roster.suspect[site]; {
	case alive && suspect:
		delete(s.roster.suspect, site)
		s.roster.changed = s.now
		s.census.review(&s.roster)
		s.alarms.rewind()
		s.patrol.repairLater()
	case !alive && !suspect:
		s.roster.suspect[site] = s.now
		s.census.review(&s.roster)
		s.patrol.start()
		s.patrol.repairLater()
	}
	s.reconsider(site)
}

// reconsider cuts short every wait that a change of a link, or of the
// membership if site is zero, may have made pointless.
func (s *Site) reconsider(site addmemory.Site) {
	s.views.retry, s.past.retry = retry{}, retry{}
	s.touch(&s.views)
	s.touch(&s.past)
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
