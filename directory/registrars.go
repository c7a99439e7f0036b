package directory

import (
	"cmp"
	"encoding/binary"
	"hash/fnv"
	"slices"

	"github.com/fpnode/fpnode/addmemory"
)

// Registrars are the 2n-1 members that answer for a name, best first, so that a
// majority of them is left after n-1 failures.
func Registrars(name string, members []addmemory.Site, n int) []addmemory.Site {
	return Rank(name, members, 2*n-1)
}

// Rank picks the count best members for a name by rendezvous hashing: a change
// of one member changes at most one of them. Every peer of a cluster must rank
// alike, so the hash is part of the wire format.
func Rank(name string, members []addmemory.Site, count int) []addmemory.Site {
	h := fnv.New64a()
	_, _ = h.Write([]byte(name))
	seed := mix(h.Sum64())
	// mix is a bijection, so no two members tie.
	better := func(a, b addmemory.Site) int { return cmp.Compare(mix(seed^uint64(b)), mix(seed^uint64(a))) }

	best := make([]addmemory.Site, 0, min(count, len(members))+1)
	for _, member := range members {
		if len(best) == count && (count == 0 || better(member, best[count-1]) > 0) {
			continue
		}
		i, _ := slices.BinarySearchFunc(best, member, better)
		best = slices.Insert(best, i, member)
		best = best[:min(count, len(best))]
	}
	return best
}

// mix is the finaliser of SplitMix64.
func mix(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

// View is the cluster's membership at one time.
type View struct {
	// ID differs for any two histories of joining and leaving.
	ID uint64
	// Members is sorted.
	Members []addmemory.Site
}

// NewView is the view with these members, after those others have left.
func NewView(members, left []addmemory.Site) View {
	members = slices.Sorted(slices.Values(members))
	h := fnv.New64a()
	for _, site := range slices.Concat(members, []addmemory.Site{0}, slices.Sorted(slices.Values(left))) {
		_, _ = h.Write(binary.BigEndian.AppendUint64(nil, uint64(site)))
	}
	return View{ID: h.Sum64(), Members: members}
}

// Has reports whether site is a member.
func (v View) Has(site addmemory.Site) bool {
	_, found := slices.BinarySearch(v.Members, site)
	return found
}

// Electorate is who must agree before a name is granted or declared unused: its
// registrars in each view whose records may not have been handed over yet.
type Electorate struct {
	// Sites is every registrar that is still a member, once.
	Sites  []addmemory.Site
	groups [][]addmemory.Site
}

// NewElectorate is the electorate for a name. The last view is the current one.
func NewElectorate(name string, views []View, n int) Electorate {
	var e Electorate
	current := views[len(views)-1]
	for _, view := range slices.Backward(views) {
		group := Registrars(name, view.Members, n)
		e.groups = append(e.groups, group)
		for _, site := range group {
			if current.Has(site) && !slices.Contains(e.Sites, site) {
				e.Sites = append(e.Sites, site)
			}
		}
	}
	return e
}

// Majority reports whether the sites that agree must know of all that was ever
// decided about the name.
func (e Electorate) Majority(agrees func(addmemory.Site) bool) bool {
	return !e.Orphaned() && e.Enough(agrees)
}

// Orphaned reports whether a whole majority of some view has left, and may have
// taken the name's record along. Only the agent's own sites can then restore it.
func (e Electorate) Orphaned() bool {
	return slices.ContainsFunc(e.groups, func(group []addmemory.Site) bool {
		left := 0
		for _, site := range group {
			if !e.Includes(site) {
				left++
			}
		}
		return left > len(group)/2
	})
}

// Enough reports whether the sites that agree are a majority in every view.
// Where too many have left for that, all that remain will do.
func (e Electorate) Enough(agrees func(addmemory.Site) bool) bool {
	for _, group := range e.groups {
		remain, votes := 0, 0
		for _, site := range group {
			if slices.Contains(e.Sites, site) {
				remain++
				if agrees(site) {
					votes++
				}
			}
		}
		if votes < min(len(group)/2+1, remain) {
			return false
		}
	}
	return true
}

// Current is the name's registrars in the current view.
func (e Electorate) Current() []addmemory.Site { return e.groups[0] }

// Changed reports whether the registrars differ between the views.
func (e Electorate) Changed() bool {
	return slices.ContainsFunc(e.groups, func(g []addmemory.Site) bool { return !slices.Equal(g, e.groups[0]) })
}

// Includes reports whether site is a registrar in any of the views.
func (e Electorate) Includes(site addmemory.Site) bool { return slices.Contains(e.Sites, site) }
