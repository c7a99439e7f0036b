package restore

import (
	"maps"
	"slices"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/wire"
)

// absence keeps groups and routes from waiting for a site that holds everything back,
// or is stopping. Its links are up, so it has to say so itself, and is then taken for down.
type absence struct {
	engine.Slot
	monitor *Monitor
	// down is the sites whose links are.
	down map[addmemory.Site]bool
	// holding has, for each site that says so, when its word runs out.
	holding map[addmemory.Site]time.Time
	// released has each site's last boot whose hold is known to be over.
	released map[addmemory.Site]uint64
	// parted is those of them that said that they were stopping. It is never changed, only replaced.
	parted []addmemory.Site
	// said is set while this site's own word stands.
	said  bool
	retry engine.Backoff
}

func (b *absence) open(m *Monitor) {
	*b = absence{monitor: m, down: map[addmemory.Site]bool{}, holding: map[addmemory.Site]time.Time{}, released: map[addmemory.Site]uint64{}}
	m.engine.Touch(b)
}

// Link takes the word that a site is suspect, or that a new session with it has begun.
func (m *Monitor) Link(site addmemory.Site, up bool) {
	// A new session may be with a new process, so each side must speak again.
	b := &m.absence
	b.down[site], b.retry = !up, engine.Backoff{}
	b.forget(site)
	m.engine.Touch(b)
	if up {
		m.catchUp.readAgain(site)
	}
	m.env.SetAlive(site, up)
}

// linked reports whether frames can reach a site, even if it holds them back.
func (b *absence) linked(site addmemory.Site) bool {
	return b.monitor.roster.Has(site) && !b.down[site]
}

// Advance implements engine.Task.
func (b *absence) Advance() {
	e := b.monitor.engine
	for _, site := range slices.Sorted(maps.Keys(b.holding)) {
		if e.Reached(b, b.holding[site]) {
			b.lift(site)
		}
	}
	switch {
	case !b.monitor.holding:
		if b.said {
			b.say(false)
		}
	case !e.Reached(b, e.Started().Steady.Add(2*e.Timing.Grace)):
		// Most holds are over sooner than a takeover would be.
	case e.Due(b, &b.retry):
		b.say(true)
	}
}

func (b *absence) say(holding bool) {
	b.said = holding
	b.tellAll(&wire.Hold{Boot: b.monitor.engine.Boot(), Over: !holding})
}

func (b *absence) tellAll(f *wire.Hold) {
	e := b.monitor.engine
	for _, site := range b.monitor.roster.Members(e.Self.Site) {
		if b.linked(site) {
			e.Send(nil, site, f)
		}
	}
}

func (b *absence) receive(from addmemory.Site, f *wire.Hold) {
	e := b.monitor.engine
	_, known := b.holding[from]
	switch {
	case f.Over:
		b.released[from] = f.Boot
		if known {
			b.lift(from)
		}
	case f.Parting || b.released[from] != f.Boot:
		b.holding[from] = e.After(3 * e.Timing.ResendMax)
		e.Touch(b)
		if f.Parting && !slices.Contains(b.parted, from) {
			b.parted = append(slices.Clip(b.parted), from)
		}
		if !known {
			b.monitor.env.SetAlive(from, false)
		}
	}
}

func (b *absence) lift(site addmemory.Site) {
	b.forget(site)
	b.monitor.env.SetAlive(site, b.linked(site))
}

func (b *absence) forget(site addmemory.Site) {
	delete(b.holding, site)
	b.parted = slices.DeleteFunc(slices.Clone(b.parted), func(other addmemory.Site) bool { return other == site })
}

// Parted is the sites that are taken for down on their own word, though their links may seem up.
func (m *Monitor) Parted() []addmemory.Site { return m.absence.parted }
