package spec

import (
	"fmt"
	"slices"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
)

// Invariant is a property of the directory, from section 6 of the paper.
type Invariant struct {
	Name string
	// Local is set if it looks at one site at a time, and so holds of tables that
	// were read at different instants.
	Local bool
	check func(*Snapshot) *Violation
}

// Invariants is every property of the directory.
var Invariants = []Invariant{
	{Name: "one-agent", check: oneAgent},
	{Name: "well-formed", check: wellFormed, Local: true},
	{Name: "truthful", check: truthful},
	{Name: "forward", check: forward, Local: true},
	{Name: "host-has-no-pointer", check: hostHasNoPointer, Local: true},
	{Name: "memory-points-at-host", check: memoryPointsAtHost},
	// A site that is cut off also has too few parents, so the graver comes first.
	{Name: "reachable", check: reachable},
	{Name: "n-parents", check: nParents},
	{Name: "settles", check: settles},
}

// Check returns how the snapshot breaks the invariant, or nil.
func (inv Invariant) Check(s *Snapshot) *Violation {
	v := inv.check(s)
	if v != nil {
		v.Invariant = inv.Name
	}
	return v
}

// Check returns the first invariant that the snapshot breaks, or nil.
func Check(s *Snapshot) *Violation {
	for _, inv := range Invariants {
		if v := inv.Check(s); v != nil {
			return v
		}
	}
	return nil
}

// oneAgent: the agent is at one site, or in transit once.
func oneAgent(s *Snapshot) *Violation {
	var holders []addmemory.Site
	unknown := s.Doubted
	for i := range s.Sites {
		if unknown = unknown || s.Sites[i].Unknown; s.Sites[i].Present {
			holders = append(holders, s.Sites[i].ID)
		}
	}
	for _, t := range s.awaited() {
		if to := s.site(t.To); to == nil {
			unknown = true
		} else if !to.Unknown {
			holders = append(holders, t.From.Site)
		}
	}
	switch {
	case len(holders) > 1:
		return violation(fmt.Sprintf("%d copies of the agent are running or in transit", len(holders)), holders...)
	case len(holders) == 0 && !unknown && !s.stranded():
		return violation("the agent is at no site, and not in transit", s.Initial[0].Site)
	}
	return nil
}

// wellFormed: each memory has at most N entries, with distinct sites and falling
// counters. Ack may be longer, since it outlasts a stay.
func wellFormed(s *Snapshot) *Violation {
	for i := range s.Sites {
		site := &s.Sites[i]
		if len(site.Loc) > s.N || len(site.Pres) > s.N {
			return violation(fmt.Sprintf("loc has %d entries and pres %d, but N is %d", len(site.Loc), len(site.Pres), s.N), site.ID)
		}
		for _, m := range []addmemory.Memory{site.Loc, site.Pres, site.Ack} {
			for j, e := range m {
				if e.Site == site.ID || m[:j].Has(e.Site) {
					return violation("a table names its own site, or another twice", site.ID, e.Site)
				}
				if j > 0 && !m[j-1].Counter.After(e.Counter) {
					return violation(fmt.Sprintf("counter %v stands before %v", m[j-1].Counter, e.Counter), site.ID)
				}
			}
		}
	}
	return nil
}

// truthful: each entry names a site that the agent really had at that counter.
func truthful(s *Snapshot) *Violation {
	history := s.History
	if history == nil {
		history = map[addmemory.Counter]addmemory.Site{}
		for _, e := range s.Initial {
			history[e.Counter] = e.Site
		}
	}
	for i := range s.Sites {
		site := &s.Sites[i]
		for _, m := range []addmemory.Memory{{{Site: site.ID, Counter: site.Mob}}, site.Loc, site.Pres, site.Ack} {
			for _, e := range m {
				if e.Counter.Birth != s.birth() {
					continue
				}
				was, known := history[e.Counter]
				if !known && s.History == nil && s.mayHaveHosted(e) {
					history[e.Counter] = e.Site
				} else if was != e.Site {
					return violation(fmt.Sprintf("an entry puts the agent at a site that it did not have at counter %v", e.Counter), site.ID, e.Site)
				}
			}
		}
	}
	return nil
}

// mayHaveHosted reports whether a site's own tables allow an entry about it.
func (s *Snapshot) mayHaveHosted(e addmemory.Entry) bool {
	site := s.site(e.Site)
	return site == nil || site.Unknown || s.Registrars != nil || !e.Counter.After(site.Mob)
}

// forward: each pointer's counter is above its site's mob, so there is no cycle.
func forward(s *Snapshot) *Violation {
	for i := range s.Sites {
		site := &s.Sites[i]
		for _, e := range site.Loc {
			if !e.Counter.After(site.Mob) {
				return violation(fmt.Sprintf("a pointer has counter %v, but mob is %v", e.Counter, site.Mob), site.ID, e.Site)
			}
		}
	}
	return nil
}

// hostHasNoPointer: the host's loc is empty.
func hostHasNoPointer(s *Snapshot) *Violation {
	for i := range s.Sites {
		if site := &s.Sites[i]; site.Present && len(site.Loc) > 0 {
			return violation("the host has a forwarding pointer", site.ID, site.Loc[0].Site)
		}
	}
	return nil
}

// memoryPointsAtHost: at rest, each live site in the agent's memory has the host
// as its first parent.
func memoryPointsAtHost(s *Snapshot) *Violation {
	host := s.restingHost()
	if host == nil {
		return nil
	}
	for _, e := range host.Pres {
		if !s.live(e.Site) {
			continue
		}
		if loc := s.site(e.Site).Loc; len(loc) == 0 || loc[0].Site != host.ID {
			return violation("a site in the agent's memory does not point first at its host", e.Site, host.ID)
		}
	}
	return nil
}

// settles: without moves and informs, the rules run out and every frame is
// consumed. They are run here, on a copy: receiving the agent and then each
// pending ack, once, must leave nothing to do.
func settles(s *Snapshot) *Violation {
	end := Snapshot{Sites: slices.Clone(s.Sites), InTransit: s.InTransit}
	self := func(site *Site) directory.Self { return directory.Self{Site: site.ID, N: s.N} }
	for _, t := range s.InTransit {
		if to := end.site(t.To); end.live(t.To) {
			to.ReceiveAgent(self(to), t.Migration)
		}
	}
	for i := range end.Sites {
		from := &end.Sites[i]
		for _, e := range from.Ack {
			if to := end.site(e.Site); !from.Failed && end.live(e.Site) {
				ack := from.SendAck(self(from))
				to.ReceiveAck(self(to), ack)
				from.ConfirmAck(to.ID, ack.Counter)
			}
		}
	}
	for _, t := range end.awaited() {
		if end.live(t.To) {
			return violation("the agent's message is never consumed", t.From.Site, t.To)
		}
	}
	for i := range end.Sites {
		from := &end.Sites[i]
		for _, e := range from.Ack {
			if !from.Failed && end.live(e.Site) {
				return violation("an ack stays pending after it has been confirmed", from.ID, e.Site)
			}
		}
	}
	return nil
}
