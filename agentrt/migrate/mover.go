package migrate

import (
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt/code"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/internal/transfer"
	"github.com/fpnode/fpnode/internal/wire"
)

// Agent is one that may be offered to another site.
type Agent interface {
	// The agent calls the mover from its task, and is touched when there is more to do.
	engine.Task
	Kind() string
	// Size estimates its state, in bytes.
	Size() int
	// Impatient reports whether it can wait no longer for an answer to an offer.
	Impatient() bool
	// Lingers reports whether it needs a moment more before it goes, given the offer's deadline.
	Lingers(deadline time.Time) bool
	// EndMove tells those who wanted it at a place that it is there, or why not.
	EndMove(place string, refusal *fault.Error)
}

// Carrier takes an agent to a destination that has agreed. The agent runs here no more.
type Carrier interface {
	// Carry reports false, and does nothing, if the agent is too large.
	Carry(Clearance) bool
}

// Clearance is a destination's agreement.
type Clearance struct {
	To addmemory.Site
	// Place is what was asked for, or empty in a drain.
	Place  string
	Permit uint64
}

// Migrator is what the moves at one site share.
type Migrator struct {
	engine *engine.Engine
	roster *members.Roster
	code   *code.Library
	drain  drain
	// Transfers never changes.
	Transfers *transfer.Transfers
}

// New is for a site that has just started. A drain calls revisit when it has left an agent
// for later, which the site must then wake again.
func New(e *engine.Engine, roster *members.Roster, library *code.Library, transfers *transfer.Transfers, revisit func()) *Migrator {
	return &Migrator{engine: e, roster: roster, code: library, Transfers: transfers, drain: drain{movers: map[*Mover]bool{}, revisit: revisit}}
}

// Mover moves one agent.
type Mover struct {
	offer   *offer
	leaving *wire.Leaving
	// unreported is the time of the first move that the registrars do not know of.
	unreported time.Time
	evacuation evacuation
	// declined is the sites that have turned down the move that is wanted now.
	declined []addmemory.Site
	transit  transit
	// imageLost is set for a memory agent that was leaving when the site restarted.
	imageLost bool

	*port
	agent  Agent
	source Source
	// carrier is nil if the agent goes as an image.
	carrier Carrier
	birth   uint64
}

// NewMover takes up whatever move an agent's header tells of.
func (p *Port) NewMover(agent Agent, source Source, header *wire.Header) *Mover {
	return &Mover{port: &p.port, agent: agent, source: source, birth: header.Birth, leaving: header.Leaving, unreported: header.Unreported}
}

// SetCarrier has the agent go by other means than an image.
func (m *Mover) SetCarrier(c Carrier) { m.carrier = c }

// FillHeader sets the mover's fields in a header that is to be stored or sent.
func (m *Mover) FillHeader(h *wire.Header) { h.Leaving, h.Unreported = m.leaving, m.unreported }

// Active reports whether an offer is out, or a drain is looking for a destination.
func (m *Mover) Active() bool { return m.offer != nil || m.evacuation.begun }

// Cancel drops the move of an agent that has ended, gone or left memory.
func (m *Mover) Cancel() {
	m.offer = nil
	m.transit.pieces.Cancel()
	m.forgetEvacuation()
}

// Arrived follows any new stay of an agent that has been elsewhere.
func (m *Mover) Arrived() {
	if m.entry.Informs() {
		m.unreported = engine.Earliest(m.unreported, m.engine.Wall())
	}
	m.entry.Arrived()
}

// ReportAt is the time of day at which to tell the registrars of the latest moves, or zero.
func (m *Mover) ReportAt() time.Time {
	if m.unreported.IsZero() {
		return time.Time{}
	}
	return m.unreported.Add(m.engine.Timing.Refresh)
}

// Report tells the registrars where the agent is, if that is due, so that the sites on its
// trail stop mattering. It does so off the move's path, and once for many moves. It reports
// whether the header has changed.
func (m *Mover) Report() bool {
	if m.unreported.IsZero() || !m.engine.ReachedWall(m.agent, m.ReportAt().Add(m.engine.Crowding())) {
		return false
	}
	m.unreported = time.Time{}
	m.entry.Publish()
	return true
}

// ClockSetBack keeps the report from waiting for longer than it was meant to.
func (m *Mover) ClockSetBack() { m.unreported = m.engine.NotAfterNow(m.unreported) }

// ReceiveVerdict takes a destination's answer to an offer or to an image. It reports
// whether that was about an image, and so the agent may have gone.
func (m *Mover) ReceiveVerdict(from addmemory.Site, f *wire.Verdict) (ofImage bool) {
	if m.offer != nil && m.offer.id == f.ID {
		m.takeOfferVerdict(from, f)
		return false
	}
	if m.leaving == nil || m.leaving.To != from || m.leaving.Migration.Arrival() != f.Arrival || f.Undecided() {
		return false
	}
	m.takeImageVerdict(f)
	return true
}
