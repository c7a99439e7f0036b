package site

import (
	"fmt"
	"slices"
	"time"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/members"
)

// drain is the state of moving every agent off the site.
type drain struct {
	// agents are those in memory that have yet to go.
	agents map[*agent]bool
	// turn deals them out to the other peers.
	turn int
}

// evacuation is one agent's part in a drain.
type evacuation struct {
	begun bool
	// refusal is the last one. stuck is set while every peer has refused.
	refusal *fault.Error
	stuck   bool
	retryAt time.Time
}

// full reports whether enough agents are moving at once. More would delay callers.
func (d *drain) full() bool { return len(d.agents) >= pageNames/2 }

func (d *drain) forget(a *agent) {
	delete(d.agents, a)
	a.evacuation = evacuation{}
}

func (in SetPhase) apply(s *Site) {
	s.roster.SetPhase(members.Phase(in))
	for a := range s.drain.agents {
		if !s.roster.Draining() {
			s.drain.forget(a)
		}
	}
	if s.roster.Draining() {
		s.alarms.rewind()
		s.patrol.start()
	}
}

// evacuate offers the agent to the next peer in turn, and reports whether it did.
func (a *agent) evacuate() bool {
	s, e := a.n.s, &a.evacuation
	// A takeover may have had no choice but a peer without the kind.
	if !s.roster.Draining() && (a.replica == nil || a.runnable()) {
		if e.begun {
			a.reprieve()
		}
		return false
	}
	// A page of the patrol fits, but not every agent that happens to be called.
	if !e.begun && s.roster.Draining() && len(s.drain.agents) >= 2*pageNames {
		s.patrol.start()
		return false
	}
	if s.drain.agents == nil {
		s.drain.agents = map[*agent]bool{}
	}
	if e.begun, s.drain.agents[a] = true, true; !s.engine.Reached(a, e.retryAt) {
		return false
	}
	others := s.roster.Living(s.engine.Self.Site)
	for range others {
		s.drain.turn++
		if to := others[s.drain.turn%len(others)]; !slices.Contains(a.declined, to) {
			a.offerTo(to, "")
			return true
		}
	}
	if len(a.declined) == 0 {
		e.refusal = fault.New(fault.MoveRefused, "agent %q stays on peer %s: no other peer is alive", a.n.key, s.roster.Name(s.engine.Self.Site))
	}
	a.declined, e.stuck, e.retryAt = nil, true, s.engine.Now().Add(s.engine.Timing.ResendMax)
	s.engine.WakeAt(a, e.retryAt)
	return false
}

// reprieve ends an evacuation for want of code, once that is ready. Code that is
// merely being tried again may fail again.
func (a *agent) reprieve() {
	if s := a.n.s; s.code(a.Kind, 0).pending() {
		a.awaitCode()
	} else {
		a.declined = nil
		s.drain.forget(a)
	}
}

// Remaining is what a site that is draining or leaving has yet to do.
type Remaining struct {
	// Work is empty once nothing is left, and otherwise names something that is.
	Work string
	// Stuck is set if all that is left is agents or replicas that no peer would take.
	Stuck *fault.Error
}

// Remaining says how far a drain has got.
func (s *Site) Remaining() (left Remaining) {
	if s.past.holding || (s.patrol.again || s.patrol.walking) && !s.drain.full() || s.alarms.rewound {
		return Remaining{Work: "the store is still being read"}
	}
	for _, n := range s.residents(func(n *name) bool { return n.unfinished() != "" }) {
		left = Remaining{Work: fmt.Sprintf(n.unfinished(), n.key), Stuck: n.stuck()}
		if left.Stuck == nil {
			return left
		}
	}
	if left.Work == "" && (s.patrol.again || s.patrol.walking) {
		left.Work = "the store is still being read"
	}
	return left
}

// stuck is why the name cannot finish, or nil if it may yet.
func (n *name) stuck() *fault.Error {
	s := n.s
	for _, a := range n.agents {
		if a.evacuation.stuck && a.Leaving == nil {
			return a.evacuation.refusal
		}
	}
	if r := n.replica; r != nil && s.roster.Phase() == members.Leaving && !r.hosts() && r.Stay.Includes(s.engine.Self.Site) && s.roster.Substitute(n.key, r.Stay, r.shuns) == 0 {
		return fault.New(fault.Conflict, "peer %s keeps a replica of agent %q, and no other peer is free to take it; add a peer first", s.roster.Name(s.engine.Self.Site), n.key)
	}
	return nil
}

// undelivered reports whether any message or outcome of the agent's has not ended.
func (a *agent) undelivered() bool { return a.queued()+len(a.outcomes) > 0 }

// unfinished is a format that says what the name has left to do, or "".
func (n *name) unfinished() string {
	leaving := n.s.roster.Phase() == members.Leaving
	for _, a := range n.agents {
		switch {
		case a.Leaving != nil:
			return "the destination of agent %q has not confirmed its arrival"
		case !a.ended():
			return "agent %q has not moved yet"
		case leaving && a.owes() && a.replica == nil:
			return "agent %q has stopped, but has messages that are not delivered"
		}
	}
	switch r := n.replica; {
	case r != nil && !r.barred() && !r.outranked() && (r.hosts() || !r.Established):
		return "agent %q has not moved yet"
	case r != nil && leaving:
		return "no other peer has taken over the replica of agent %q"
	case leaving && n.target.Undelivered():
		return "accepted messages to agent %q are not delivered"
	case leaving && n.entry.Unconfirmed():
		return "other peers have not confirmed what became of agent %q"
	}
	return ""
}
