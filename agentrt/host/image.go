package host

import (
	"maps"
	"slices"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
)

// asMover is an agent as its mover sees it: a migrate.Agent and a migrate.Source.
type asMover struct{ *Agent }

func (a asMover) Kind() string    { return a.header.Kind }
func (a asMover) Size() int       { return a.size() }
func (a asMover) Impatient() bool { return a.journeyOutOfTime() }
func (a asMover) Suspend()        { a.outboxes.Pause() }
func (a asMover) PassOn()         { a.passOn() }
func (a asMover) Resume()         { a.resume() }
func (a asMover) Remove()         { a.remove() }
func (a asMover) Lose()           { a.lose() }

func (a asMover) EndMove(place string, refusal *fault.Error) {
	a.endMove(func(wanted string) bool { return wanted == place }, refusal)
}

func (a asMover) Lingers(deadline time.Time) bool {
	e := a.engine
	switch {
	case a.rerun:
		return true
	case a.header.MoveTo == "" && a.runnable() && a.timers.urgent() != nil && !e.Reached(a.Agent, deadline):
		// The step after a checkpoint should run here.
		return true
	case len(a.letters) > 0:
		return true
	default:
		// The sends that the last move cut short get a moment to finish. Otherwise an agent
		// that never rests might never get a receipt.
		return a.outboxes.Carrying() && !e.Reached(a.Agent, a.arrival.Add(e.Timing.Linger))
	}
}

// travels is false for a notice, which an image has in its place among the waiting messages.
func travels(key wire.PartKey) bool { return key.Class != wire.NoticePart }

func (a asMover) Pack() *wire.Image {
	image := &wire.Image{Header: a.Header(), Waiting: a.Waiting()}
	if a.large() {
		return image
	}
	keys := a.partKeys()
	image.Parts = make([]wire.Part, 0, len(keys))
	for _, key := range keys {
		if travels(key) {
			image.Parts = append(image.Parts, wire.Part{Key: key, Value: a.Part(key)})
		}
	}
	return image
}

// Waiting is the messages and notices that the agent has yet to handle.
func (a *Agent) Waiting() (batches []router.Batch) {
	add := func(more []*router.Batch) {
		for _, b := range more {
			batches = append(batches, b.Share())
		}
	}
	add(a.inbox.Waiting(router.Steps))
	add(a.inbox.Waiting(router.Orders))
	for _, from := range slices.Sorted(maps.Keys(a.retries.parked)) {
		add(a.retries.parked[from].notices)
	}
	return batches
}

// passOn routes anew what waited at the agent, but does not travel with it.
func (a *Agent) passOn() {
	for _, b := range a.inbox.TakeEarly() {
		a.agents.router.Route(router.Held{Batch: b, Since: a.engine.Now()})
	}
	a.rewatch()
}

// ReceiveOffer says whether this site can take an agent.
func (s *Agents) ReceiveOffer(from addmemory.Site, f *wire.Offer) { s.port.ReceiveOffer(from, f) }

// ReceiveVerdict takes a destination's answer.
func (s *Agents) ReceiveVerdict(from addmemory.Site, f *wire.Verdict) {
	for _, a := range s.list {
		if a.loader == nil && a.mover.ReceiveVerdict(from, f) {
			return
		}
	}
}

// Destination reports whether anything of a birth is here, and where it is leaving for, if it is.
func (s *Agents) Destination(birth uint64) (to addmemory.Site, found bool) {
	a := s.find(birth)
	if a != nil && a.leaving() {
		to = a.mover.Leaving().To
	}
	return to, a != nil
}

// TakeBack resumes a leaving agent whose image will never run.
func (s *Agents) TakeBack(birth uint64, cause string) {
	a := s.find(birth)
	a.finishLoad()
	a.mover.TakeBack(cause)
}

// ReceiveImage starts an agent that has come. replicated is the birth of the site's
// replica, if any, which only a later birth may displace.
func (s *Agents) ReceiveImage(from addmemory.Site, f *wire.Image, replicated uint64) {
	s.port.ReceiveImage(from, f, func(f *wire.Image) (start func()) {
		if f.Header.Birth <= replicated {
			return nil
		}
		return s.unpack(from, f)
	})
}

// unpack gives nil for an image that is malformed, or lacks its pieces.
func (s *Agents) unpack(from addmemory.Site, f *wire.Image) (start func()) {
	var a *Agent
	staged := f.Staged.Transfer != 0
	if staged {
		a = s.takeStaged(from, f)
	} else {
		a = s.Decode(f.Header, f.Parts)
	}
	if a == nil {
		return nil
	}
	if !a.queueWaiting(f.Waiting, f.Migration.Arrival()) {
		if staged {
			a.erase()
		}
		return nil
	}
	// The agent may be back before the ack of its departure.
	switch earlier := s.find(f.Header.Birth); {
	case earlier == nil:
	case earlier.leaving():
		earlier.remove()
	default:
		earlier.finishLoad()
		earlier.stopOutranked()
	}
	return func() {
		a.install()
		if staged {
			a.noteNotices()
		} else {
			a.noteAll()
		}
		a.durability.Charge(wire.FrameSize(f))
		a.unmarkSuspects()
		a.resume()
		a.Arrive()
	}
}

func (a *Agent) noteNotices() {
	for _, seq := range slices.Sorted(maps.Keys(a.notices)) {
		a.durability.Note(noticeKey(seq))
	}
}

// Decode makes an agent of its parts, and does not start it. It gives nil if any is malformed.
func (s *Agents) Decode(header wire.Header, parts []wire.Part) *Agent {
	a := s.newAgent(header)
	for _, part := range parts {
		if header.Has(part.Key.Class) && a.restore(part) != nil {
			return nil
		}
	}
	a.sortKeys(unlimited())
	return a
}

// queueWaiting takes what waited at the last stay, and reports whether it was well formed.
func (a *Agent) queueWaiting(waiting []router.Batch, stay addmemory.Counter) bool {
	here := addmemory.Entry{Site: a.engine.Self.Site, Counter: stay}
	for i := range waiting {
		switch b := &waiting[i]; {
		case !b.IsNotice() && b.Hops < limit.Hops:
			a.inbox.Queue(b.Follow(here))
		case !b.IsNotice():
			a.inbox.Queue(b)
		case len(b.Messages) == 1 && b.Lane == router.Steps:
			a.queueNotice(b)
		default:
			return false
		}
	}
	return true
}

// Arrive follows the start of a new stay here, at any level of protection. It answers the
// move that led to it.
func (a *Agent) Arrive() {
	a.entry.NoteLevel(a.entry.Stay(), a.header.Protect, a.header.LastVersion > 0)
	a.mover.Arrived()
	if a.endMove(a.roster.Self().At, nil) {
		a.carried = a.inbox.Count(router.Steps)
	}
}
