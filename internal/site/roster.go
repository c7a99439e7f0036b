package site

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/fault"
)

// roster is who is in the cluster, and who among them is not answering.
type roster struct {
	view    directory.View
	members map[addmemory.Site]Member
	// byName has each current member under its name and under its ID.
	byName  map[string]addmemory.Site
	suspect map[addmemory.Site]bool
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
		r.suspect = map[addmemory.Site]bool{}
	}
}

func (r *roster) has(site addmemory.Site) bool { return r.view.Has(site) }

// left differs from !has for a newcomer whom this site has yet to hear of.
func (r *roster) left(site addmemory.Site) bool { return r.members[site].Left }

func (r *roster) alive(site addmemory.Site) bool { return !r.suspect[site] && r.has(site) }

func (r *roster) name(site addmemory.Site) string {
	if m, known := r.members[site]; known {
		return m.Name
	}
	return fmt.Sprintf("#%016x", uint64(site))
}

// resolve finds a member by its name or its ID.
func (r *roster) resolve(peer string) (addmemory.Site, *fault.Error) {
	if site := r.byName[peer]; site != 0 && peer != "" {
		return site, nil
	}
	return 0, fault.New(fault.UnknownPeer, "the cluster has no peer %.64q; `fpnode peers` lists them", peer)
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
	s.roster.set(in.Members)
	if s.roster.view.ID != before {
		s.views.follow()
		s.reconsider(0)
	}
}

func (in Link) apply(s *Site) {
	if in.Site == s.self.Site {
		return
	}
	if in.Up {
		delete(s.roster.suspect, in.Site)
	} else {
		s.roster.suspect[in.Site] = true
	}
	s.reconsider(in.Site)
}

// reconsider cuts short every wait that a change of a link, or of the
// membership if site is zero, may have made pointless.
func (s *Site) reconsider(site addmemory.Site) {
	s.views.retry = retry{}
	s.touch(&s.views)
	var active []*name
	for _, n := range s.names {
		if !n.idle() {
			active = append(active, n)
		}
	}
	slices.SortFunc(active, func(a, b *name) int { return cmp.Compare(a.key, b.key) })
	for _, n := range active {
		n.reconsider(site)
	}
}
