package site

import (
	"slices"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/internal/wire"
)

// A record that may have outlived its use is reviewed: the site asks all the
// registrars, and erases it if they know better. Each review that keeps it doubles
// the wait for the next, up to reviewsMax times, so an idle agent costs a few
// frames a day and nobody has to remember who holds a pointer.
const reviewsMax = 12

// expirable reports whether a record is anything but that of a living agent's
// host or registrar.
func (s *Site) expirable(key string, r *wire.Record) bool {
	if s.cfg.Inform == InformOff || r.Tables.Present {
		return false
	}
	return !r.Registration.Live() || !s.registers(key)
}

func (s *Site) registers(name string) bool {
	return slices.Contains(directory.Registrars(name, s.roster.View().Members, s.engine.Self.N), s.engine.Self.Site)
}

// promoted reports whether a record that awaited review has become a registrar's,
// which is never reviewed. Its agent may have ended without this site being told.
func (s *Site) promoted(key string, r *wire.Record) bool {
	return !r.Review.IsZero() && r.Registration.Live() && holds(r) == 0 && !r.Tables.Present && s.registers(key)
}

func (n *name) planReview() {
	s := n.s
	if s.promoted(n.key, &n.Record) {
		n.Doubted = true
		s.engine.Touch(n)
	}
	switch {
	case n.blank() || !s.expirable(n.key, &n.Record):
		n.Review, n.Reviews = time.Time{}, 0
	case n.Review.IsZero():
		wait := s.engine.Timing.Expiry << min(n.Reviews, reviewsMax)
		n.Review = s.engine.Wall().Add(wait + s.engine.Jitter(wait/8))
		s.engine.WakeAt(n, s.engine.SteadyAt(n.Review))
	}
}

// blank reports whether the record says nothing of any birth or ballot.
func (n *name) blank() bool {
	return max(n.Tables.Birth(), n.Registration.Born.Birth, n.Registration.Ended(), n.Refused.Birth, n.Acceptor.Promised.Round, n.Remembered.Birth) == 0
}

func (n *name) review() {
	s, l := n.s, &n.lookup
	if n.Review.IsZero() || !s.engine.ReachedWall(n, n.Review) {
		n.reviewing = 0
		return
	}
	switch {
	case s.promoted(n.key, &n.Record):
		n.doubt()
	case n.working() || len(n.agents)+len(n.senders)+len(n.spawns) > 0 || !s.views.settled():
	case n.reviewing == 0:
		n.reviewing, l.thorough = n.ask(), true
		return
	case l.finished < n.reviewing:
		return
	case l.unanimous && l.view == s.views.stamp() && n.outdated():
		n.erase()
	case l.living != 0 && l.living <= n.Registration.Ended():
		// Some registrar has missed the end.
		n.publish(nil)
	case l.lost != 0 && !n.lost():
		// Or the clearing of a loss.
		n.publish(nil)
	case l.unanimous && !n.over(n.latest()) && s.registers(n.key) && !n.Registration.Live():
		// A late frame has left a pointer to an agent that nobody vouches for.
		n.doubt()
	default:
		n.Reviews++
	}
	// The next is planned now, or a promotion before the commit would go unnoticed.
	n.Review, n.reviewing = time.Time{}, 0
	n.planReview()
	n.Note()
}

// outdated reports whether the registrars' answers make the record needless.
func (n *name) outdated() bool {
	l := &n.lookup
	if n.replica != nil || n.enlistment.frame != nil {
		return false
	}
	if n.over(n.latest()) {
		if n.s.registers(n.key) && (n.lost() || l.lost != 0) {
			return false
		}
		// While any of them takes the agent for alive, it could be brought back.
		return l.living == 0 && (n.Acceptor.Claim.Birth <= max(n.Registration.Ended(), n.lapsed) || !n.s.registers(n.key))
	}
	return !n.s.registers(n.key) && l.least.After(n.Tables.Mob) && l.least.After(n.Remembered) &&
		(l.least.After(n.Refused) || !n.spec().Spec.Protect.Replicated())
}

// lost reports whether the latest birth was lost. The registrars remember that until the
// name is spawned or stopped.
func (n *name) lost() bool {
	_, lost := n.Registration.Loss()
	return lost
}

func (n *name) erase() {
	s := n.s
	s.state.Floor = max(s.state.Floor, n.Acceptor.Promised.Round, n.Registration.Ended(), n.lapsed)
	s.state.Mail = s.state.Mail || n.over(n.latest()) && hadMailbox(n.Registration.Born)
	n.Record = wire.Record{Alarm: n.Alarm}
	n.hints, n.heard, n.permit, n.acks.sent = nil, time.Time{}, 0, addmemory.Counter{}
}
