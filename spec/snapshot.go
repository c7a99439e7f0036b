// Package spec states what the directory and the router promise, as functions
// that can fail. The same functions judge every state that [Explore] reaches,
// every commit of the simulator, and the tables of a live cluster.
//
// docs/checking.md says what each of the three covers, and what none does.
package spec

import (
	"fmt"
	"slices"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
)

// Snapshot is the directory for one birth of one name, at one instant.
type Snapshot struct {
	N int
	// Initial is the agent's initial configuration: its origin, then its backup
	// routers.
	Initial addmemory.Memory
	Sites   []Site
	// InTransit is the agent messages that are in flight or will be sent again.
	// Other frames need no list: an ack stays in its sender's table until it is
	// confirmed, and an inform may be lost.
	InTransit []Transit
	// Registering is set while the initial configuration is still on its way.
	Registering bool
	// Registrars is set if the cluster repairs and forgets, as it does unless inform
	// is off. Other sites then ask them the way, and an entry may have expired.
	Registrars []addmemory.Site
	// Doubted is set while some site is finding out whether the agent is lost.
	Doubted bool
	// History gives the site of every stay so far. Without it, entries can be
	// checked only against each other.
	History map[addmemory.Counter]addmemory.Site
	// Departed has the sites that have left the cluster, if they may have hosted the agent.
	Departed []addmemory.Site
	// Overstrained asks for a path to the host even after N or more failures,
	// which the directory does not promise.
	Overstrained bool
}

// Site is one site's part of a snapshot.
type Site struct {
	ID addmemory.Site
	directory.Tables
	// Failed is set for a site that has stopped. Its tables are as it left them.
	Failed bool
	// Unknown is set, beside Failed, if its tables could not be read.
	Unknown bool
}

// Transit is an agent on its way to a site.
type Transit struct {
	To addmemory.Site
	directory.Migration
}

// Violation is a broken invariant.
type Violation struct {
	Invariant string
	Sites     []addmemory.Site
	Detail    string
}

func (v *Violation) Error() string {
	return fmt.Sprintf("%s at sites %v: %s", v.Invariant, v.Sites, v.Detail)
}

func violation(detail string, sites ...addmemory.Site) *Violation {
	return &Violation{Sites: sites, Detail: detail}
}

func (s *Snapshot) birth() uint64 { return s.Initial.Newest().Birth }

func (s *Snapshot) site(id addmemory.Site) *Site {
	for i := range s.Sites {
		if s.Sites[i].ID == id {
			return &s.Sites[i]
		}
	}
	return nil
}

// live is false for a site that has failed, or left the cluster.
func (s *Snapshot) live(id addmemory.Site) bool {
	site := s.site(id)
	return site != nil && !site.Failed
}

// stranded reports whether the latest stay that any site knows of is at one that
// has left the cluster.
func (s *Snapshot) stranded() bool {
	last := s.Initial[0]
	for i := range s.Sites {
		site := &s.Sites[i]
		for _, e := range slices.Concat(site.Loc, addmemory.Memory{{Site: site.ID, Counter: site.Mob}}) {
			if e.Counter.After(last.Counter) {
				last = e
			}
		}
	}
	return s.site(last.Site) == nil
}

// awaited is the agent messages that their destinations have yet to receive.
func (s *Snapshot) awaited() (transits []Transit) {
	for _, t := range s.InTransit {
		if to := s.site(t.To); to == nil || t.Arrival().After(to.Mob) {
			transits = append(transits, t)
		}
	}
	return transits
}

// restingHost is the host if the directory is at rest: the agent is on a live
// site, and no ack is pending between live sites.
func (s *Snapshot) restingHost() (host *Site) {
	for i := range s.Sites {
		site := &s.Sites[i]
		if site.Failed {
			continue
		}
		for _, e := range site.Ack {
			if s.live(e.Site) {
				return nil
			}
		}
		if site.Present {
			host = site
		}
	}
	if s.Registering {
		return nil
	}
	return host
}
