package site

import (
	"time"

	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/wire"
)

// patrol looks over every record after the cluster has changed, and wakes the
// names that the change concerns. They then see for themselves what to do.
type patrol struct {
	engine.Slot
	s *Site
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
}

func (p *patrol) start() {
	p.again = true
	p.s.engine.Touch(p)
}

// wakeHosts lets the sleeping agents see that the clock was set back.
func (p *patrol) wakeHosts() {
	p.hostsNext = true
	p.start()
}

// repairLater asks for a pass once the present change has lasted long enough.
func (p *patrol) repairLater() {
	p.repairsUntil = p.s.engine.Now().Add(p.s.engine.Timing.Repair)
	p.repairAt = engine.Earliest(p.repairAt, p.repairsUntil)
	p.s.engine.Touch(p)
}

func (p *patrol) Advance() {
	s := p.s
	if !p.repairAt.IsZero() && s.engine.Reached(p, p.repairAt) {
		if p.again, p.repairAt = true, (time.Time{}); p.repairsUntil.After(s.engine.Now()) {
			p.repairAt = p.repairsUntil
			s.engine.WakeAt(p, p.repairAt)
		}
	}
	if s.past.holding || !p.walking && !p.again || !s.engine.Reached(p, p.resumeAt) {
		return
	}
	if !p.walking {
		p.walking, p.again, p.after, p.view = true, false, "", s.roster.View().ID
		p.hosts, p.hostsNext = p.hostsNext, false
		p.stored = s.engine.Barrier()
	}
	if !s.engine.Passed(p, p.stored) {
		return
	}
	if !s.roster.Draining() || !s.drain.full() {
		p.readPage()
	}
	p.resumeAt = s.engine.Now().Add(passPause)
	s.engine.WakeAt(p, p.resumeAt)
}

func (p *patrol) readPage() {
	s := p.s
	var concerned []string
	p.after = s.page(p.after, func(key string, r *wire.Record) {
		if s.concerns(key, r) || p.hosts && r.Tables.Present && !r.Alarm.IsZero() {
			concerned = append(concerned, key)
		}
	})
	for _, key := range concerned {
		n := s.name(key)
		if n.record().TrailEnds() {
			n.entry.Doubt()
		}
		n.Note()
		n.touchAll()
	}
	if p.walking = p.after != ""; !p.walking && p.repairAt.IsZero() && s.state.Patrolled != p.view {
		s.state.Patrolled = p.view
		s.engine.CommitSoon()
	}
}

func (s *Site) concerns(key string, r *wire.Record) bool {
	if r.Replica != nil && s.disturbs(&r.Replica.Stay) {
		return true
	}
	return r.Tables.Present && s.roster.Draining() || s.registry.Concerns(key, r)
}
