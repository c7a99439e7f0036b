package site

import (
	"time"

	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/internal/wire"
)

// rescan looks over every record after the cluster has changed, and loads the names that
// the change concerns. Their parts then see for themselves what to do.
type rescan struct {
	engine.Slot
	site *Site
	// scanned is the last view under which all records were looked over.
	scanned uint64

	// walking is set during a pass, which has got as far as after. again asks for
	// another, since the first part of this one is out of date.
	walking, again bool
	after          string
	// hosts has this pass, and hostsNext the next, wake each agent that has an alarm.
	hosts, hostsNext bool
	view             uint64
	resumeAt         time.Time
	// stored opens once the names that were new in memory are in the store.
	stored engine.Gate
	// repairAt is when the next pass for repairs is due, and repairsUntil the last.
	repairAt, repairsUntil time.Time

	handover handover
}

func (r *rescan) start() {
	r.again = true
	r.site.engine.Touch(r)
}

func (r *rescan) unfinished() bool { return r.walking || r.again }

// wakeHosts lets the evicted agents see that the clock was set back.
func (r *rescan) wakeHosts() {
	r.hostsNext = true
	r.start()
}

// repairLater asks for a pass once the present change has lasted long enough.
func (r *rescan) repairLater() {
	e := r.site.engine
	r.repairsUntil = e.After(e.Timing.Repair)
	r.repairAt = engine.Earliest(r.repairAt, r.repairsUntil)
	e.Touch(r)
}

// Advance implements engine.Task.
func (r *rescan) Advance() {
	s, e := r.site, r.site.engine
	if s.roster.Phase() == members.HandingOver {
		r.advanceHandover()
		return
	}
	if !r.repairAt.IsZero() && e.Reached(r, r.repairAt) {
		r.again, r.repairAt = true, time.Time{}
		if r.repairsUntil.After(e.Now()) {
			r.repairAt = r.repairsUntil
			e.WakeAt(r, r.repairAt)
		}
	}
	if s.monitor.Holding() || !r.unfinished() || !e.Reached(r, r.resumeAt) {
		return
	}
	if !r.walking {
		r.walking, r.again = true, false
		r.hosts, r.hostsNext = r.hostsNext, false
		r.after, r.view, r.stored = "", s.roster.View().ID, e.Barrier()
	}
	if !e.Passed(r, r.stored) {
		return
	}
	if !s.roster.Draining() || !s.migrator.DrainFull() {
		r.readPage()
	}
	r.resumeAt = e.After(passPause)
	e.WakeAt(r, r.resumeAt)
}

func (r *rescan) readPage() {
	s := r.site
	var concerned []string
	r.after = s.page(r.after, func(key string, record *wire.Record) {
		if r.concerns(key, record) {
			concerned = append(concerned, key)
		}
	})
	for _, key := range concerned {
		n := s.name(key)
		if new(n.record()).TrailEnds() {
			n.entry.StartSearch()
		}
		n.unit.Note()
		n.wake()
	}
	r.walking = r.after != ""
	if !r.walking && r.repairAt.IsZero() && r.scanned != r.view {
		r.scanned = r.view
		s.engine.CommitSoon()
	}
}

func (r *rescan) concerns(key string, record *wire.Record) bool {
	switch s := r.site; {
	case record.Replica != nil && s.replicas.Concerns(record.Replica):
		return true
	case record.Tables.Present && (s.roster.Draining() || r.hosts && !record.Alarm.IsZero()):
		return true
	default:
		return s.registry.Concerns(key, record)
	}
}
