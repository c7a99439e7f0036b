// Package disks follows what is wrong with the disks of a cluster.
//
// A site's links stay up when its disk stalls or fills, so it has to say so. Its driver does
// that for it, every [Interval], because a site that waits for a read can say nothing. A [Monitor]
// owns those words, and keeps the roster's copy of them. Its inputs are the driver's word on this
// site's disk, the other sites' words, and the failure detector's verdicts.
//
// Its invariant is that a site takes another for down because of a stall only when its own disk
// has worked since it heard of that. Peers that share their storage stall together. If each then
// took over from the others, their guarded agents would fork.
package disks

import (
	"maps"
	"slices"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/members"
)

// Interval is how often a driver repeats that something is wrong.
const Interval = 500 * time.Millisecond

// Env is the site, which acts on the verdicts.
type Env interface {
	// Judge gives the verdict on another site, with its disk taken into account.
	Judge(site addmemory.Site, alive bool)
	// RoomChanged follows a change in whether a site is full or exhausted.
	RoomChanged(site addmemory.Site)
}

// Monitor is a task.
type Monitor struct {
	engine.Slot
	engine *engine.Engine
	roster *members.Roster
	env    Env

	// words has the other sites that have lately said that something is wrong.
	words map[addmemory.Site]*word
	// suspect has those that are down whatever their disks do.
	suspect map[addmemory.Site]bool
	// waryUntil is when others that stalled with this site will have recovered too.
	waryUntil time.Time
}

type word struct {
	disk  members.Disk
	until time.Time
	// proof opens with a commit that began after the first word of a stall.
	proof *engine.Gate
	// heard is when that word came, and credibleAt is set once the proof has opened.
	heard, credibleAt time.Time
}

// New takes every disk for sound.
func New(e *engine.Engine, roster *members.Roster, env Env) *Monitor {
	return &Monitor{engine: e, roster: roster, env: env, words: map[addmemory.Site]*word{}, suspect: map[addmemory.Site]bool{}}
}

// SetOwn takes the driver's word on this site's disk.
func (m *Monitor) SetOwn(disk members.Disk) {
	e := m.engine
	if m.roster.Disk(e.Self.Site).Stalled {
		m.waryUntil = e.After(2 * e.Timing.Grace)
	}
	m.set(e.Self.Site, disk)
	e.Touch(m)
}

// Receive takes another site's word.
func (m *Monitor) Receive(from addmemory.Site, disk members.Disk) {
	e, w := m.engine, m.words[from]
	if w == nil {
		w = &word{}
		m.words[from] = w
	}
	if disk.Stalled && !w.disk.Stalled {
		w.proof, w.heard, w.credibleAt = e.NewGate(), e.Now(), time.Time{}
	}
	// The word that all is well again may be lost.
	w.disk, w.until = disk, e.After(3*e.Timing.ResendMax)
	e.Touch(m)
}

// SetAlive takes any other verdict on a site.
func (m *Monitor) SetAlive(site addmemory.Site, alive bool) {
	m.suspect[site] = !alive
	// A site that is back may be a new process, so it must speak again.
	if alive && m.words[site] != nil {
		delete(m.words, site)
		m.set(site, members.Disk{})
	}
	m.env.Judge(site, alive)
}

// Advance implements engine.Task.
func (m *Monitor) Advance() {
	for _, site := range slices.Sorted(maps.Keys(m.words)) {
		w := m.words[site]
		disk := w.disk
		if disk == (members.Disk{}) || m.engine.Reached(m, w.until) {
			disk = members.Disk{}
			delete(m.words, site)
		}
		before := m.roster.Disk(site).Stalled
		disk.Stalled = disk.Stalled && (before || m.worked(w))
		if m.set(site, disk); disk.Stalled != before {
			m.env.Judge(site, !disk.Stalled && !m.suspect[site])
		}
	}
}

// worked reports whether this site's disk has worked while the other's has not.
func (m *Monitor) worked(w *word) bool {
	e := m.engine
	if m.roster.Disk(e.Self.Site).Stalled || !e.Passed(m, *w.proof) {
		return false
	}
	if w.credibleAt.IsZero() {
		// A proof that was slow may have waited for the same stall, which is then over.
		w.credibleAt = e.After(min(4*e.Since(w.heard), 2*e.Timing.Grace))
	}
	return e.Reached(m, engine.Latest(w.credibleAt, m.waryUntil))
}

func (m *Monitor) set(site addmemory.Site, disk members.Disk) {
	before := m.roster.Disk(site)
	if disk == before {
		return
	}
	all := map[addmemory.Site]members.Disk{}
	maps.Copy(all, m.roster.Disks())
	if all[site] = disk; disk == (members.Disk{}) {
		delete(all, site)
	}
	m.roster.SetDisks(all)
	if disk.Full != before.Full || disk.Exhausted != before.Exhausted {
		m.env.RoomChanged(site)
	}
}
