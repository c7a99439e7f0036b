package site

import (
	"maps"
	"slices"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
)

// offer is the first phase of a move. The agent is still here, and a refusal or
// a silence leaves it so.
type offer struct {
	id       uint64
	to       addmemory.Site
	deadline time.Time
	retry    engine.Backoff
	// place is what the agent or the order asked for.
	place string
	// permit is set once the destination has agreed.
	permit uint64
}

// transit is the second phase: the image has left, and may be running.
type transit struct {
	// retry paces the question whether it has arrived.
	retry engine.Backoff
	// resendAt is when the last image sent may be thought lost.
	resendAt time.Time
	sent     int
	permit   uint64
}

// plan carries out, between steps, the moves and the stop that are wanted.
func (a *agent) plan() {
	for a.here() {
		order := a.nextOrder()
		switch {
		case a.offer != nil:
			if !a.negotiate() {
				return
			}
		case order != nil && order.Op == router.OpStop:
			a.Ended = a.n.s.engine.Wall()
			a.finish(router.Orders, []router.Result{{Seq: order.Seq}})
			a.end()
		case order != nil && order.Op == router.OpUpgrade && a.MoveTo == "":
			if !a.upgrade(order) {
				return
			}
		case order != nil && order.Op == router.OpSetAside:
			a.finish(router.Orders, []router.Result{{Seq: order.Seq, Fault: a.setAside(string(order.Body))}})
		case a.MoveTo != "":
			a.propose(a.MoveTo)
		case order != nil && a.carried == 0:
			a.propose(string(order.Body))
		case !a.evacuate():
			return
		}
	}
}

func (a *agent) nextOrder() *router.Message {
	if orders := a.inbox.Waiting(router.Orders); len(orders) > 0 {
		return &orders[0].Messages[0]
	}
	return nil
}

func (a *agent) propose(place string) {
	s := a.n.s
	to, err := s.roster.Choose(a.n.key, place, a.declined)
	switch {
	case err == nil && to == 0:
		// The others have left since the last refusal.
		a.declined = nil
	case err != nil || s.roster.Self().At(place):
		a.concludeMove(func(wanted string) bool { return wanted == place }, fault.Of(err))
	default:
		a.offerTo(to, place)
	}
}

func (a *agent) offerTo(to addmemory.Site, place string) {
	s := a.n.s
	a.offer = &offer{id: s.engine.Nonce(), to: to, place: place, deadline: s.engine.Now().Add(s.engine.Timing.Offer)}
}

// concludeMove ends the agent's own wish to move and the first order to, if
// they name a peer that matches. It reports whether there was such an order.
func (a *agent) concludeMove(matches func(peer string) bool, refusal *fault.Error) (ordered bool) {
	a.declined = nil
	if peer := a.MoveTo; peer != "" && matches(peer) {
		traceparent := a.MoveTraceparent
		a.MoveTo, a.MoveTraceparent = "", ""
		a.SaveHeader()
		if refusal != nil {
			a.notify(peer, router.Message{Op: router.OpMoveRefused, Fault: refusal, Traceparent: traceparent})
			// It should hear of this before a timer has it ask again.
			a.timersLast = true
		}
	}
	order := a.nextOrder()
	if order == nil || order.Op != router.OpMove || !matches(string(order.Body)) {
		return false
	}
	result := router.Result{Seq: order.Seq, Fault: refusal}
	if refusal == nil {
		result.Reply = a.info()
	}
	a.finish(router.Orders, []router.Result{result})
	return true
}

// refuseMove ends a move to a place, unless that has another peer to try.
func (a *agent) refuseMove(to addmemory.Site, place, cause string) {
	s := a.n.s
	a.offer, a.declined = nil, append(a.declined, to)
	s.engine.Touch(a)
	refusal := fault.New(fault.MoveRefused, "agent %q stays on peer %s: %s", a.n.key, s.roster.Name(s.engine.Self.Site), cause)
	if place == "" {
		a.evacuation.refusal = refusal
	} else if next, _ := s.roster.Choose(a.n.key, place, a.declined); next == 0 {
		a.concludeMove(func(wanted string) bool { return wanted == place }, refusal)
	}
}

// negotiate reports whether the offer is done with.
func (a *agent) negotiate() bool {
	s, o := a.n.s, a.offer
	switch {
	case !s.roster.Alive(o.to) || o.permit == 0 && (s.engine.Reached(a, o.deadline) || a.impatient()):
		a.refuseMove(o.to, o.place, "peer "+s.roster.Name(o.to)+" is not answering")
	case o.permit == 0:
		if s.engine.Due(a, &o.retry) {
			s.engine.Send(nil, o.to, &wire.Offer{Name: a.n.key, ID: o.id, Kind: a.Kind})
		}
		return false
	case a.rerun || a.lingers():
		return false
	default:
		a.depart(o)
	}
	return true
}

// lingers gives the sends that the last move cut short a moment to finish.
// Otherwise an agent that never rests might never get a receipt. It also lets the
// step after a checkpoint run here, and dead letters be stored.
func (a *agent) lingers() bool {
	s := a.n.s
	if a.MoveTo == "" && a.runnable() && a.timers.urgent() != nil && !s.engine.Reached(a, a.offer.deadline) || len(a.letters) > 0 {
		return true
	}
	return a.outboxes.Carrying() && !s.engine.Reached(a, a.arrival.Add(s.engine.Timing.Linger))
}

const tooLarge = "with its queues it is too large to move until they have drained"

func (a *agent) depart(o *offer) {
	s, n := a.n.s, a.n
	if s.roster.Phase() != members.Serving && n.entry.Informs() {
		// The registrars should not be left pointing at a site that is about to go.
		a.Unreported = s.engine.Wall().Add(-s.engine.Timing.Refresh)
	}
	if r := a.replica; r != nil && r.Size()+wire.FrameSize(&wire.Image{Waiting: a.waiting()}) > limit.ImageBytes {
		a.refuseMove(o.to, o.place, tooLarge)
		return
	} else if r != nil {
		next := r.Stay.Moved(o.to, s.engine.Self.N, r.sound)
		next.Permit = o.permit
		s.engine.Counters.Departures++
		r.close(&next)
		return
	}
	image := a.image()
	if size := wire.FrameSize(image); size > limit.ImageBytes {
		a.refuseMove(o.to, o.place, tooLarge)
		return
	}
	image.Migration = n.entry.MigrateAgent()
	a.offer, a.Leaving, a.transit = nil, &wire.Leaving{To: o.to, Place: o.place, Migration: image.Migration}, transit{permit: o.permit}
	s.engine.Counters.Departures++
	a.outboxes.Pause()
	n.Save()
	a.sendImage(image)
	a.passOn()
}

// passOn routes anew what waited at the agent, but does not travel with it.
func (a *agent) passOn() {
	for _, b := range a.inbox.TakeEarly() {
		a.n.forwarder.Route(router.Held{Batch: b, Since: a.n.s.engine.Now()})
	}
	a.rewatch()
}

// image is the agent as it travels. Notices go in their place among the
// waiting messages, not as parts.
func (a *agent) image() *wire.Image {
	keys := a.partKeys()
	image := &wire.Image{Name: a.n.key, Header: a.header(), Born: a.n.entry.Born(), Parts: make([]wire.Part, 0, len(keys))}
	if a.Leaving != nil {
		image.Migration, image.Header.Leaving = a.Leaving.Migration, nil
	}
	for _, key := range keys {
		if key.Class != wire.NoticePart {
			image.Parts = append(image.Parts, wire.Part{Key: key, Value: a.part(key)})
		}
	}
	image.Waiting = a.waiting()
	return image
}

func (a *agent) waiting() (batches []router.Batch) {
	for _, lane := range []router.Lane{router.Steps, router.Orders} {
		for _, b := range a.inbox.Waiting(lane) {
			batches = append(batches, *b)
		}
	}
	for _, from := range slices.Sorted(maps.Keys(a.parked)) {
		for _, b := range a.parked[from].notices {
			batches = append(batches, *b)
		}
	}
	return batches
}

func (a *agent) sendImage(image *wire.Image) {
	s, t := a.n.s, &a.transit
	image.Permit = t.permit
	s.engine.Send(a.n.Gate(), a.Leaving.To, image)
	s.engine.BackOff(a, &t.retry, 0)
	// A question can overtake a large image, so "not here" may mean "not yet".
	t.resendAt = s.engine.Now().Add(engine.TransferTime(wire.FrameSize(image)) << min(t.sent, 4))
	t.sent++
}

// travel keeps the image until it is known to have arrived.
func (a *agent) travel() {
	s, n, leaving := a.n.s, a.n, a.Leaving
	switch {
	case n.entry.Over(a.Birth) || n.entry.Pointers().Newest().After(leaving.Migration.From.Counter):
		a.remove()
	case s.roster.Left(leaving.To):
		n.entry.Doubt()
	case s.roster.Alive(leaving.To) && s.engine.Due(a, &a.transit.retry):
		s.engine.Send(n.Gate(), leaving.To, &wire.Offer{Name: n.key, Kind: a.Kind, Arrival: leaving.Migration.Arrival(), Recall: a.hollow})
	}
}

func (n *name) receiveVerdict(from addmemory.Site, f *wire.Verdict) {
	if n.entry.ReceiveVerdict(from, f) {
		return
	}
	for _, a := range n.agents {
		switch {
		case f.Undecided():
			if a.offer != nil && a.offer.id == f.ID {
				a.offer.deadline = n.s.engine.Now().Add(2*n.s.engine.Timing.ResendMax + n.s.engine.Timing.Offer)
			}
		case a.offer != nil && a.offer.id == f.ID && f.Refusal != nil:
			a.refuseMove(from, a.offer.place, f.Refusal.Detail)
		case a.offer != nil && a.offer.id == f.ID:
			a.offer.permit = f.Permit
			n.s.engine.Touch(a)
		case a.Leaving != nil && a.Leaving.To == from && a.Leaving.Migration.Arrival() == f.Arrival:
			a.concludeTransit(f)
			return
		}
	}
}

func (a *agent) concludeTransit(f *wire.Verdict) {
	n := a.n
	switch {
	case f.Stored || !n.entry.InTransit(a.Birth) || n.entry.Over(a.Birth):
		// Without a pointer, nobody might notice if the agent were lost over there.
		n.entry.Adopt(addmemory.Memory{f.Stay})
		a.remove()
	case f.Refusal != nil:
		a.takeBack(f.Refusal.Detail)
	case !a.hollow && (f.Permit != a.transit.permit || !n.s.engine.Now().Before(a.transit.resendAt)):
		a.transit.permit = f.Permit
		a.sendImage(a.image())
	}
}

// takeBack resumes an agent whose image will never run.
func (a *agent) takeBack(cause string) {
	if a.hollow {
		a.lose()
		return
	}
	leaving := a.Leaving
	a.Leaving = nil
	a.n.entry.Return(leaving.Migration)
	a.arrived()
	a.settleIn()
	a.refuseMove(leaving.To, leaving.Place, cause)
}
