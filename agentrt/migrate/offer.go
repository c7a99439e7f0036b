package migrate

import (
	"cmp"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/internal/wire"
)

// offer is the first phase of a move.
type offer struct {
	// Clearance.Permit is set once the destination has agreed.
	Clearance
	id       uint64
	deadline time.Time
	retry    engine.Backoff
}

// Offering reports whether an offer is out.
func (m *Mover) Offering() bool { return m.offer != nil }

// MoveTo offers the agent to the next peer at a place. If it is there, or there is no such
// place, the move ends at once.
func (m *Mover) MoveTo(place string) {
	to, err := m.roster.Choose(m.unit.Name, place, m.declined)
	switch {
	case err == nil && to == 0:
		// The others have left since the last refusal.
		m.declined = nil
	case err != nil || m.roster.Self().At(place):
		m.endMove(place, fault.Of(err))
	default:
		m.offerTo(to, place)
	}
}

func (m *Mover) offerTo(to addmemory.Site, place string) {
	m.offer = &offer{Clearance: Clearance{To: to, Place: place}, id: m.engine.Nonce(), deadline: m.engine.After(m.engine.Timing.Offer)}
}

func (m *Mover) endMove(place string, refusal *fault.Error) {
	m.declined = nil
	m.agent.EndMove(place, refusal)
}

// Negotiate goes on with the offer, between two of the agent's runs. It reports whether
// that is done with: the agent has gone, or has been refused.
func (m *Mover) Negotiate() bool {
	e, o := m.engine, m.offer
	switch agreed := o.Permit != 0; {
	case m.roster.Down(o.To) || !agreed && (e.Reached(m.agent, o.deadline) || m.agent.Impatient()):
		m.refuse(o.To, o.Place, "peer "+m.roster.Name(o.To)+" is not answering")
	case !agreed:
		if e.Due(m.agent, &o.retry) {
			e.Send(nil, o.To, &wire.Offer{Name: m.unit.Name, ID: o.id, Kind: m.agent.Kind()})
		}
		return false
	case m.agent.Lingers(o.deadline):
		return false
	default:
		m.depart(o.Clearance)
	}
	return true
}

func (m *Mover) takeOfferVerdict(from addmemory.Site, f *wire.Verdict) {
	switch e := m.engine; {
	case f.Undecided():
		// It is fetching the code, and will say so again.
		m.offer.deadline = e.After(2*e.Timing.ResendMax + e.Timing.Offer)
	case f.Refusal != nil:
		m.refuse(from, m.offer.Place, f.Refusal.Detail)
	default:
		m.offer.Permit = f.Permit
		e.Touch(m.agent)
	}
}

func (m *Mover) depart(t Clearance) {
	e := m.engine
	if m.roster.Phase() != members.Serving && m.entry.Informs() {
		// The registrars should not be left pointing at a site that is about to go.
		m.unreported = e.Wall().Add(-e.Timing.Refresh)
	}
	if !cmp.Or[Carrier](m.carrier, imageCarrier{m}).Carry(t) {
		m.refuse(t.To, t.Place, "with its queues it is too large to move until they have drained")
		return
	}
	m.offer = nil
	e.Counters.Departures++
}

// refuse ends a move to a place, unless that has another peer to try.
func (m *Mover) refuse(to addmemory.Site, place, cause string) {
	m.offer, m.declined = nil, append(m.declined, to)
	m.makeRoom()
	m.engine.Touch(m.agent)
	if place == "" {
		m.evacuation.refusal = m.refusal(cause)
	} else if next, _ := m.roster.Choose(m.unit.Name, place, m.declined); next == 0 {
		m.endMove(place, m.refusal(cause))
	}
}

func (m *Mover) refusal(cause string) *fault.Error {
	return fault.New(fault.MoveRefused, "agent %q stays on peer %s: %s", m.unit.Name, m.roster.Self().Name, cause)
}
