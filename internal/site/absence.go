package site

import (
	"maps"
	"slices"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/wire"
)

// absence keeps groups and routes from waiting for a site that holds everything back
// (see past). Its links are up, so it has to say so itself, and is then taken for down.
type absence struct {
	engine.Slot
	s *Site
	// down is the sites whose links are.
	down map[addmemory.Site]bool
	// holding has, for each site that says so, when its word runs out.
	holding map[addmemory.Site]time.Time
	// released has each site's last boot whose hold is known to be over.
	released map[addmemory.Site]uint64
	// said is set while this site's own word stands.
	said  bool
	retry engine.Backoff
}

func (b *absence) open(s *Site) {
	*b = absence{s: s, down: map[addmemory.Site]bool{}, holding: map[addmemory.Site]time.Time{}, released: map[addmemory.Site]uint64{}}
	s.engine.Touch(b)
}

// linked reports whether frames can reach a site, even if it holds them back.
func (b *absence) linked(site addmemory.Site) bool { return b.s.roster.Has(site) && !b.down[site] }

func (b *absence) Advance() {
	s := b.s
	for _, site := range slices.Sorted(maps.Keys(b.holding)) {
		if s.engine.Reached(b, b.holding[site]) {
			b.lift(site)
		}
	}
	switch {
	case !s.past.holding && b.said:
		b.say(false)
	// Most holds are over sooner than a takeover would be.
	case s.past.holding && s.engine.Reached(b, s.engine.Started().Steady.Add(2*s.engine.Timing.Grace)) && s.engine.Due(b, &b.retry):
		b.say(true)
	}
}

func (b *absence) say(holding bool) {
	s := b.s
	b.said = holding
	for _, site := range s.roster.View().Members {
		if site != s.engine.Self.Site && b.linked(site) {
			s.engine.Send(nil, site, &wire.Hold{Boot: s.engine.Boot(), Over: !holding})
		}
	}
}

func (b *absence) receive(from addmemory.Site, f *wire.Hold) {
	s := b.s
	switch _, known := b.holding[from]; {
	case f.Over:
		if b.released[from] = f.Boot; known {
			b.lift(from)
		}
	case b.released[from] != f.Boot:
		b.holding[from] = s.engine.Now().Add(3 * s.engine.Timing.ResendMax)
		if s.engine.Touch(b); !known {
			s.setAlive(from, false)
		}
	}
}

func (b *absence) lift(site addmemory.Site) {
	delete(b.holding, site)
	b.s.setAlive(site, b.linked(site))
}

func (in Link) apply(s *Site) {
	if in.Site == s.engine.Self.Site {
		return
	}
	// A new session may be with a new process, so each side must speak again.
	s.absence.down[in.Site], s.absence.retry = !in.Up, engine.Backoff{}
	delete(s.absence.holding, in.Site)
	s.engine.Touch(&s.absence)
	s.setAlive(in.Site, in.Up)
}
