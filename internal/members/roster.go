// Package members knows who is in the cluster and who among them is answering, and
// chooses the peer for a spawn, a move, a memory or a vacancy in a group.
//
// It owns the roster, each member's liveness, and this site's own phase. Its inputs are
// the membership and the failure detector's verdicts. It sends and stores nothing.
//
// Liveness is only a suspicion, so no other part's safety may depend on it. Each choice
// ranks the candidates by the agent's name, so sites that know the same choose alike.
package members

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
)

// Member is a peer of the cluster, past or present.
type Member struct {
	Site addmemory.Site
	Name string
	// ID is the libp2p ID in text, which users may give for the name.
	ID     string
	Labels map[string]string
	Left   bool
}

// Anywhere is the place that every member is at.
const Anywhere = "*"

// At reports whether the member is at a place: its name, its ID, or one of its labels.
func (m Member) At(place string) bool {
	if key, value, isLabel := strings.Cut(place, "="); isLabel {
		has, found := m.Labels[key]
		return found && has == value
	}
	return place == m.Name || place == m.ID || place == Anywhere
}

// Phase is how far this site is from serving as usual.
type Phase uint8

// The phases.
const (
	Serving Phase = iota
	// Draining moves every agent to other peers, and takes none.
	Draining
	// HandingOver is Draining for only the agents in memory, before a stop. It is final.
	HandingOver
	// Leaving also takes no other work that would be lost with the site.
	Leaving
	// Stopping starts no more runs, and commits what is left at once.
	Stopping
)

// Roster is one site's knowledge of the cluster.
type Roster struct {
	self directory.Self
	now  func() time.Time
	// patience is how long a site may be suspect before it is replaced.
	patience time.Duration

	phase   Phase
	view    directory.View
	members map[addmemory.Site]Member
	// byName has each current member under its name and under its ID.
	byName map[string]addmemory.Site
	// suspect says since when.
	suspect map[addmemory.Site]time.Time
	// retiring says until when a site counts as wanting to be replaced as a witness.
	retiring map[addmemory.Site]time.Time
	// disks has those that have something wrong.
	disks map[addmemory.Site]Disk
	// changed is when a member last joined, left or came back.
	changed time.Time
}

// NewRoster takes every member for alive. now is a steady clock.
func NewRoster(self directory.Self, all []Member, now func() time.Time, patience time.Duration) *Roster {
	r := &Roster{self: self, now: now, patience: patience, suspect: map[addmemory.Site]time.Time{}, retiring: map[addmemory.Site]time.Time{}}
	r.index(all)
	return r
}

func (r *Roster) index(all []Member) {
	r.members = make(map[addmemory.Site]Member, len(all))
	r.byName = make(map[string]addmemory.Site, 2*len(all))
	var present, left []addmemory.Site
	for _, m := range all {
		r.members[m.Site] = m
		if m.Left {
			left = append(left, m.Site)
			continue
		}
		present = append(present, m.Site)
		r.byName[m.Name], r.byName[m.ID] = m.Site, m.Site
	}
	r.view = directory.NewView(present, left)
}

// Set replaces the membership, and reports whether any member has joined or left.
func (r *Roster) Set(all []Member) (changed bool) {
	before := r.view.ID
	r.index(all)
	if r.view.ID == before {
		return false
	}
	r.changed = r.now()
	return true
}

// SetAlive takes a verdict on a site, and reports whether it is news.
func (r *Roster) SetAlive(site addmemory.Site, alive bool) (changed bool) {
	_, suspect := r.suspect[site]
	switch {
	case alive && suspect:
		delete(r.suspect, site)
		r.changed = r.now()
	case !alive && !suspect:
		r.suspect[site] = r.now()
	default:
		return false
	}
	return true
}

// SetRetiring takes a site's request to be replaced as a witness, which lasts until a
// time. Zero withdraws it.
func (r *Roster) SetRetiring(site addmemory.Site, until time.Time) {
	if until.IsZero() {
		delete(r.retiring, site)
	} else {
		r.retiring[site] = until
	}
}

// SetPhase changes this site's phase.
func (r *Roster) SetPhase(phase Phase) { r.phase = phase }

// Phase is this site's.
func (r *Roster) Phase() Phase { return r.phase }

// Draining reports whether this site is moving its agents away.
func (r *Roster) Draining() bool { return r.phase != Serving && r.phase != Stopping }

// Self is this site.
func (r *Roster) Self() Member { return r.members[r.self.Site] }

// View is the current membership. It must not be changed.
func (r *Roster) View() directory.View { return r.view }

// Departed counts the members that have left.
func (r *Roster) Departed() int { return len(r.members) - len(r.view.Members) }

// Has reports whether a site is a current member.
func (r *Roster) Has(site addmemory.Site) bool { return r.view.Has(site) }

// Left differs from !Has for a newcomer whom this site has yet to hear of.
func (r *Roster) Left(site addmemory.Site) bool { return r.Departed() > 0 && r.members[site].Left }

// Alive reports whether a site is a member, and not suspect.
func (r *Roster) Alive(site addmemory.Site) bool {
	_, suspect := r.suspect[site]
	return !suspect && r.Has(site)
}

// Down is the opposite of Alive.
func (r *Roster) Down(site addmemory.Site) bool { return !r.Alive(site) }

// AllAlive reports whether no member is suspect.
func (r *Roster) AllAlive() bool { return !slices.ContainsFunc(r.view.Members, r.Down) }

// DownNames lists those that are, for an error.
func (r *Roster) DownNames() string {
	return strings.Join(r.Names(slices.DeleteFunc(r.Members(), r.Alive)), ", ")
}

// Gone reports whether a site has left, or been suspect for so long that it is to be replaced.
func (r *Roster) Gone(site addmemory.Site) bool {
	_, suspect := r.suspect[site]
	return suspect && !r.NewlySuspect(site) || r.Left(site)
}

// NewlySuspect reports whether a site is suspect, but not yet for that long.
func (r *Roster) NewlySuspect(site addmemory.Site) bool {
	since, suspect := r.suspect[site]
	return suspect && r.now().Sub(since) < r.patience
}

// Retiring reports whether a site has lately asked to be replaced.
func (r *Roster) Retiring(site addmemory.Site) bool {
	until, asked := r.retiring[site]
	return asked && r.now().Before(until)
}

// Living lists the members that are alive, but for some.
func (r *Roster) Living(except ...addmemory.Site) []addmemory.Site {
	return slices.DeleteFunc(r.Members(except...), r.Down)
}

// Members lists the current members, but for some.
func (r *Roster) Members(except ...addmemory.Site) []addmemory.Site {
	return slices.DeleteFunc(slices.Clone(r.view.Members), func(site addmemory.Site) bool { return slices.Contains(except, site) })
}

// Name is what users call a site.
func (r *Roster) Name(site addmemory.Site) string {
	if m, known := r.members[site]; known {
		return m.Name
	}
	return fmt.Sprintf("#%016x", uint64(site))
}

// Names is the sorted names of some sites.
func (r *Roster) Names(sites []addmemory.Site) (names []string) {
	for _, site := range sites {
		names = append(names, r.Name(site))
	}
	slices.Sort(names)
	return names
}
