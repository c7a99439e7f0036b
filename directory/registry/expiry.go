package registry

import (
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/internal/wire"
)

// An entry that may have outlived its use is reviewed: the site asks all the
// registrars, and erases it if they know better. Each review that keeps it doubles
// the wait for the next, up to reviewsMax times, so an idle agent costs a few
// frames a day and nobody has to remember who holds a pointer.
const reviewsMax = 12

// expirable reports whether an entry is anything but that of a living agent's
// host or registrar.
func (r *Registry) expirable(name string, entry *wire.Entry) bool {
	if r.inform == InformOff || entry.Tables.Present {
		return false
	}
	return !entry.Registration.Live() || !r.registers(name)
}

func (r *Registry) lacksReview(name string, entry *wire.Entry) bool {
	return entry.Review.IsZero() && r.expirable(name, entry)
}

// promoted reports whether an entry that awaited review has become a registrar's,
// which is never reviewed. Its agent may have ended without this site being told.
func (r *Registry) promoted(name string, entry *wire.Entry, holds func() uint64) bool {
	if entry.Review.IsZero() || !entry.Registration.Live() || entry.Tables.Present {
		return false
	}
	return holds() == 0 && r.registers(name)
}

func (n *Entry) promoted() bool { return n.registry.promoted(n.unit.Name, &n.stored, n.env.Holds) }

// NextReview is the time of day of the next review, or zero.
func (n *Entry) NextReview() time.Time { return n.stored.Review }

// PlanReview must come before each write of the entry.
func (n *Entry) PlanReview() {
	e, stored := n.engine, &n.stored
	if n.promoted() {
		stored.Doubted = true
		n.unit.Touch()
	}
	switch {
	case n.blank() || !n.registry.expirable(n.unit.Name, stored):
		stored.Review, stored.Reviews = time.Time{}, 0
	case stored.Review.IsZero():
		wait := e.Timing.Expiry << min(stored.Reviews, reviewsMax)
		stored.Review = e.Wall().Add(wait + e.Jitter(wait/8))
		e.WakeAt(n.unit, e.SteadyAt(stored.Review))
	}
}

// blank reports whether the entry says nothing of any birth or ballot.
func (n *Entry) blank() bool {
	s := &n.stored
	births := max(s.Tables.Birth(), s.Registration.Born.Birth, s.Registration.Ended(), s.Refused.Birth, s.Remembered.Birth)
	return births == 0 && s.Acceptor.Promised.Round == 0
}

func (n *Entry) review() {
	if n.stored.Review.IsZero() || !n.engine.ReachedWall(n.unit, n.stored.Review) {
		n.reviewing = 0
		return
	}
	switch {
	case n.promoted():
		n.StartSearch()
	case n.Busy() || len(n.proposers) > 0 || n.env.InUse() || !n.registry.Settled():
		// It is needed for now.
	case n.reviewing == 0:
		n.reviewing = n.AskAll()
		return
	case !n.Answered(n.reviewing):
		return
	default:
		n.finishReview()
	}
	// The next is planned now, or a promotion before the commit would go unnoticed.
	n.stored.Review, n.reviewing = time.Time{}, 0
	n.PlanReview()
	n.unit.Note()
}

// finishReview acts on the registrars' answers.
func (n *Entry) finishReview() {
	t, registration := &n.lookup.tally, &n.stored.Registration
	missedEnd := t.living != 0 && t.living <= registration.Ended()
	missedClearing := t.lost != 0 && !n.Lost()
	switch {
	case t.unanimous && n.lookup.view == n.registry.views.stamp() && n.needless():
		n.erase()
	case missedEnd || missedClearing:
		n.Publish()
	case t.unanimous && !n.Over(n.Latest()) && n.registry.registers(n.unit.Name) && !registration.Live():
		// A late frame has left a pointer to an agent that nobody vouches for.
		n.StartSearch()
	default:
		n.stored.Reviews++
	}
}

// needless reports whether the answers of all the registrars make the entry so.
func (n *Entry) needless() bool {
	t, registrar := &n.lookup.tally, n.registry.registers(n.unit.Name)
	switch {
	case n.group.Stay() != nil || n.group.Joining() != nil:
		return false
	case !n.Over(n.Latest()):
		// The registrars must all know of a stay that is past any part that this site had.
		pastRefusal := t.least.After(n.stored.Refused) || !n.mayHaveReplicas()
		return !registrar && t.least.After(n.Stay()) && t.least.After(n.stored.Remembered) && pastRefusal
	case t.living != 0:
		// While any of them takes the agent for alive, it could be brought back.
		return false
	case registrar:
		return !n.Lost() && t.lost == 0 && n.stored.Acceptor.Claim.Birth <= n.ended()
	default:
		return true
	}
}

func (n *Entry) erase() {
	n.registry.forgotten.Merge(wire.Forgotten{
		Floor: max(n.stored.Acceptor.Promised.Round, n.ended()),
		Mail:  n.Over(n.Latest()) && n.Spawn().MayHaveMail(),
	})
	n.stored = wire.Entry{}
	n.hints, n.heard, n.permit = nil, time.Time{}, 0
	n.acks.sent = addmemory.Counter{}
}
