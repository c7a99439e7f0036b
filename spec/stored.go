package spec

import (
	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/internal/wire"
)

// Stored is what one running peer has stored about a name, over all its births.
type Stored struct {
	Site
	Registration directory.Registration
	// Registering is set while the peer has a birth or an end to make known.
	Registering bool
	// Leaving is the images that it keeps until they are known to have arrived.
	Leaving []Transit
}

// FromRecord reads a peer's record of a name.
func FromRecord(site addmemory.Site, r *wire.Record) Stored {
	stored := Stored{Site: Site{ID: site, Tables: r.Tables}, Registration: r.Registration, Registering: r.Notify}
	for _, header := range r.Agents {
		if header.Leaving != nil {
			stored.Leaving = append(stored.Leaving, Transit{To: header.Leaving.To, Migration: header.Leaving.Migration})
		}
	}
	return stored
}

// CheckStored checks a name's latest birth. history may be nil. consistent says
// that all was read at one instant; without it only local invariants can be
// judged. It also reports whether an agent has the name.
func CheckStored(n int, stored []Stored, history map[addmemory.Counter]addmemory.Site, consistent bool) (violations []*Violation, live bool) {
	var known directory.Registration
	latest := uint64(0)
	for i := range stored {
		known.Merge(stored[i].Registration)
		latest = max(latest, stored[i].Birth())
	}
	s := &Snapshot{N: n, Initial: known.Born.Initial(n), History: history}
	for i := range stored {
		site := &stored[i]
		s.Sites = append(s.Sites, site.Site)
		s.Registering = s.Registering || site.Registering && !site.Failed
		for _, t := range site.Leaving {
			if t.From.Counter.Birth == known.Born.Birth {
				s.InTransit = append(s.InTransit, t)
			}
		}
	}
	whole := consistent && known.Live() && known.Born.Birth == latest
	for _, inv := range Invariants {
		if !whole && !inv.Local {
			continue
		}
		if v := inv.Check(s); v != nil {
			violations = append(violations, v)
		}
	}
	return violations, latest > known.Ended()
}
