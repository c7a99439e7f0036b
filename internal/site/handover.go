package site

import (
	"github.com/fpnode/fpnode/internal/limit"
)

// handover takes the place of the rescan at a site that is about to stop. It wakes only
// the names in memory, a page at a time: first those with memory agents, then the others.
type handover struct {
	queue []string
	// memory is set while the queue has the former.
	memory bool
}

func (r *rescan) advanceHandover() {
	s, e, h := r.site, r.site.engine, &r.handover
	if s.monitor.Holding() || !h.unfinished() && !r.again || !e.Reached(r, r.resumeAt) {
		return
	}
	switch {
	case len(h.queue) > 0:
	case h.memory:
		h.list(s, false)
	default:
		r.again = false
		h.list(s, true)
	}
	if !s.migrator.DrainFull() {
		page := h.queue[:min(len(h.queue), limit.PageNames)]
		h.queue = h.queue[len(page):]
		for _, key := range page {
			if n := s.names[key]; n != nil {
				n.wake()
			}
		}
	}
	r.resumeAt = e.After(passPause)
	e.WakeAt(r, r.resumeAt)
}

func (h *handover) unfinished() bool { return len(h.queue) > 0 || h.memory }

func (h *handover) list(s *Site, memory bool) {
	h.queue, h.memory = nil, memory
	for _, n := range s.residents(func(n *name) bool { return n.agents.Volatile() == memory && n.unfinished() != "" }) {
		h.queue = append(h.queue, n.unit.Name)
	}
	if !memory {
		s.migrator.AdmitDurable()
	}
}

// Handover is what a site that is HandingOver has left.
type Handover struct {
	// Moving is set while an agent may yet go, and MemoryStuck if a memory agent cannot.
	Moving, MemoryStuck bool
}

// Handover says how far that has got.
func (s *Site) Handover() (left Handover) {
	if s.monitor.Holding() {
		// No agent has run since the start.
		return left
	}
	alone := len(s.roster.Living(s.engine.Self.Site)) == 0
	if !alone && (s.rescan.again || s.rescan.handover.unfinished()) {
		return Handover{Moving: true}
	}
	for _, n := range s.names {
		switch {
		case n.unfinished() == "":
		case alone || n.agents.Stuck() != nil || n.agents.Stranded() || n.seat.Halted():
			left.MemoryStuck = left.MemoryStuck || n.agents.Volatile()
		default:
			return Handover{Moving: true}
		}
	}
	return left
}

// MemoryAgents names those that are here, or are not known to have arrived elsewhere.
func (s *Site) MemoryAgents() (names []string) {
	for _, n := range s.residents(func(n *name) bool { return n.agents.Volatile() }) {
		names = append(names, n.unit.Name)
	}
	return names
}
