package site

import (
	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
)

func (n *name) receiveOffer(from addmemory.Site, f *wire.Offer) {
	verdict := n.judge(from, f)
	if verdict.Undecided() {
		n.s.postpone(from, f)
	}
	n.s.engine.Send(n.Gate(), from, verdict)
}

// judge decides whether this site takes an agent. If its image has been sent,
// a refusal is stored, so that no late copy is taken after the source has
// resumed the agent.
func (n *name) judge(from addmemory.Site, f *wire.Offer) *wire.Verdict {
	s := n.s
	verdict := &wire.Verdict{Name: n.key, ID: f.ID, Arrival: f.Arrival}
	sent, peer := f.Arrival.Birth != 0, s.roster.Name(s.engine.Self.Site)
	switch {
	case sent && n.entry.Received(f.Arrival):
		if known := n.entry.Whereabouts(); len(known) > 0 {
			verdict.Stay = known[0]
		}
		verdict.Stored = true
	case s.roster.Phase() != members.Serving:
		verdict.Refusal = fault.New(fault.Unavailable, "peer %s is being drained or stopped, and takes no agents until it restarts", peer)
	case sent && (f.Recall || !f.Arrival.After(n.entry.Refused())):
		verdict.Refusal = fault.New(fault.MoveRefused, "peer %s has turned this move down", peer)
	default:
		code := s.code(f.Kind, from)
		if verdict.Refusal = code.Err; code.Kind != nil {
			verdict.Permit = n.entry.GrantPermit()
		}
	}
	if sent && verdict.Refusal != nil && n.entry.Refuse(f.Arrival) {
		n.Save()
	}
	return verdict
}

func (n *name) receiveImage(from addmemory.Site, f *wire.Image) {
	s := n.s
	verdict := n.judge(from, &wire.Offer{Kind: f.Header.Kind, Arrival: f.Migration.Arrival()})
	if verdict.Permit == 0 || verdict.Permit != f.Permit {
		s.engine.Send(n.Gate(), from, verdict)
		return
	}
	a := n.blankAgent(f.Header)
	if n.replica != nil && n.replica.birth >= a.Birth || !a.unpack(f) {
		return
	}
	// The agent may be back before the ack of its departure.
	if earlier := n.agent(a.Birth); earlier != nil && earlier.Leaving != nil {
		earlier.remove()
	} else if earlier != nil {
		earlier.yield()
	}
	if f.Born.Birth == a.Birth {
		n.entry.LearnBirth(f.Born)
	}
	n.entry.ReceiveAgent(f.Migration)
	s.engine.Counters.Arrivals++
	a.install()
	a.noteAll()
	a.Charge(wire.FrameSize(f))
	a.acquit()
	a.settleIn()
	a.arrived()
	a.concludeArrival()
}

func (a *agent) concludeArrival() {
	s := a.n.s
	if a.concludeMove(func(place string) bool { return s.roster.Self().At(place) }, nil) {
		a.carried = a.inbox.Count(router.Steps)
	}
}

// unpack reports whether the image was well formed.
func (a *agent) unpack(f *wire.Image) bool {
	for _, part := range f.Parts {
		if a.restore(part) != nil {
			return false
		}
	}
	return a.queueWaiting(f.Waiting, f.Migration.Arrival())
}

// queueWaiting takes what waited at the last stay, and reports whether it was well formed.
func (a *agent) queueWaiting(waiting []router.Batch, stay addmemory.Counter) bool {
	here := addmemory.Entry{Site: a.n.s.engine.Self.Site, Counter: stay}
	for i := range waiting {
		switch b := &waiting[i]; {
		case b.Stream != router.Stream{} && b.Hops < limit.Hops:
			a.inbox.Queue(b.Follow(here))
		case b.Stream != router.Stream{}:
			a.inbox.Queue(b)
		case len(b.Messages) == 1 && b.Lane == router.Steps:
			a.queueNotice(b)
		default:
			return false
		}
	}
	return true
}

func (a *agent) noteAll() {
	if a.volatile {
		return
	}
	for _, key := range a.partKeys() {
		a.Note(key)
	}
}
