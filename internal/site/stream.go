package site

import (
	"fmt"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory/registry"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
	"github.com/fpnode/fpnode/router/stream"
)

// progress is how a sender's current stream is faring. None of it is durable.
type progress struct {
	// timer runs while something is queued, and restarts when the oldest ends.
	timer engine.Backoff
	// silent counts the times that it has run out with no word from the host.
	silent int
	detour int
	// disturbed asks for a probe at once; bounced, for one on the next news.
	disturbed, bounced bool
	news, branch       uint64
	// sought is set once the registrars have been asked in this wait.
	sought bool
	// grave is the last host of a birth that ended with messages in doubt.
	grave addmemory.Site

	// flooded is the last number flooded, and cleared the low last sent after it.
	flooded, cleared uint64
	// replies is the bytes of replies that the host keeps until it hears from us.
	replies int
	// halted is set if the agent's group has said that it has no majority.
	halted bool
	stall
}

// despair is the number of fruitless probes after which every member is asked.
const despair = 4

// consult reports whether a lookup that began after the first call has ended.
func (x *sender) consult() bool {
	if x.round == 0 {
		x.round, x.asked = x.to.entry.Ask(), x.Last
	}
	if !x.to.entry.Answered(x.round) {
		return false
	}
	x.round = 0
	x.s.engine.Touch(x)
	return true
}

// open binds the outbox to the name's living birth, or fails its messages.
func (x *sender) open() {
	s, n := x.s, x.to
	head := x.Queue()[0]
	if head.Seq == x.clearing {
		if n.entry.Published() {
			x.end(head, router.Result{}, 0, nil)
		}
		return
	}
	if !s.engine.Reached(x, x.pausedUntil) {
		x.accept()
		return
	}
	birth := n.entry.Latest()
	live := !n.entry.Over(birth)
	// A stream to a birth that ended long ago would leave its first messages in
	// doubt, since nobody is left to say that they did not run.
	if live && (n.entry.Fresh() || x.consult()) {
		s.opened = max(s.opened+1, uint64(s.engine.Wall().UnixNano()))
		x.bind(router.Stream{Opened: s.opened, Nonce: s.engine.Nonce()}, birth)
		return
	}
	if live || x.spawn != nil || head.Spawn != "" && !s.engine.Reached(x, x.timer.At) || !x.consult() {
		return
	}
	// Only an explicit spawn or stop gets past a loss.
	lost := n.entry.Lost()
	acts := func(p *stream.Pending) bool {
		return p.Op == router.OpSpawn || n.entry.Finding().Majority && (p.Spawn != "" && !lost || p.Op == router.OpStop && lost)
	}
	switch {
	case !n.entry.Finding().Majority:
		x.accept()
	case acts(head) && lost:
		x.clearing = head.Seq
		n.entry.ClearLoss()
		return
	case acts(head):
		x.summon(head)
		return
	}
	refusal, acting := n.entry.Absence(), false
	x.endWhere(func(p *stream.Pending) *fault.Error {
		acting = acting || acts(p)
		switch {
		case acting || p.Seq > x.asked:
			return nil
		case n.entry.Finding().Majority:
			return refusal
		case p.Durable:
			return nil
		default:
			return n.entry.Finding().Shortfall
		}
	})
}

// summon spawns the agent that a message is for. It does not matter who wins the
// name, so after most failures the sender just asks the registrars again.
func (x *sender) summon(p *stream.Pending) {
	s := x.s
	intent, err := wire.SpawnFormat.Decode([]byte(p.Spawn))
	if err != nil {
		s.engine.Fail(fmt.Errorf("reading the kind of a message from the store: %w", err))
		return
	}
	// A caller that waits is told at once if there are too few peers for the group.
	if _, refusal := s.roster.Policy(intent.Spec); refusal != nil && p.Call != 0 && !p.Durable && !p.Sent {
		x.fail(p, fault.Of(refusal))
		s.engine.Touch(x)
		return
	}
	intent.ID = s.engine.Nonce()
	x.spawn = x.to.entry.Propose(registry.Bid{Spawn: *intent, Deadline: s.engine.Now().Add(s.engine.Timing.Hold), Implicit: true, Done: func(_ *wire.Info, err *fault.Error) {
		x.spawn = nil
		s.engine.Touch(x)
		switch {
		case err == nil:
		case x.Find(p.Seq) == p && (err.Code == fault.UnknownKind || err.Code == fault.UnknownPeer || err.Code == fault.Invalid):
			x.fail(p, err)
		default:
			s.engine.BackOff(x, &x.timer, 0)
		}
	}})
}

func (x *sender) bind(stream router.Stream, birth uint64) {
	x.clearFlood(x.Last + 1)
	delete(x.s.streams, x.Stream)
	x.Bind(stream, birth)
	x.round, x.progress = 0, progress{}
	if x.Bound() {
		x.s.streams[stream], x.news, x.branch = x, x.to.entry.News(), x.to.entry.NewestStay().Branch
	}
	if x.stored {
		x.shelf.save(x.key(0))
	}
	x.s.engine.Touch(x)
}

func (x *sender) unbind() { x.bind(router.Stream{}, 0) }

// closeStream lets the agent drop the stream's replies, and in time its mark.
// If the word is lost, they expire.
func (x *sender) closeStream() {
	if !x.Bound() {
		return
	}
	if x.lane != router.Queries {
		b := x.batch()
		b.Close = true
		x.dispatch(b)
	}
	x.unbind()
}

// outlive settles a stream whose agent has ended. What did not run is free to
// go to the name's next birth, and only the last host knows what that is.
func (x *sender) outlive() {
	grave, found := x.to.entry.Tombstone(x.Birth)
	switch {
	case x.lane == router.Queries:
		x.unbind()
	case !x.InDoubt():
		// A registrar hears of the end before the last host's receipt can tell it.
		b := x.batch()
		x.unbind()
		if b.Close = true; found && !grave.Lost && x.s.roster.Alive(grave.Site) {
			x.s.engine.Send(x.gate(), grave.Site, (*wire.Batch)(b))
		}
	case found && grave.Lost:
		x.abandonStream(x.to.entry.LostWith(grave.Site))
	case found && x.s.roster.Alive(grave.Site):
		x.disturbed = x.disturbed || x.grave == 0
		x.grave = grave.Site
	case found || x.consult() && (x.to.entry.Finding().Majority || x.to.entry.Finding().Shortfall != nil):
		x.abandonStream(x.unknowable())
	}
}

func (x *sender) unknowable() *fault.Error {
	return fault.New(fault.OutcomeUnknown, "agent %q has stopped, and its last host cannot say whether it handled this first", x.target)
}

// abandonStream fails all that may have run, and frees the rest.
func (x *sender) abandonStream(cause *fault.Error) {
	x.endWhere(func(p *stream.Pending) *fault.Error {
		// An agent that is lost has yet to be stopped.
		if p.Sent && (p.Op != router.OpStop || cause.Code != fault.AgentLost) {
			return cause
		}
		return nil
	})
	x.unbind()
}

// transmit sends what the window allows, and probes if the host is silent.
func (x *sender) transmit() {
	s, n := x.s, x.to
	x.clearFlood(x.Low())
	over := n.entry.Over(x.Birth)
	if x.news != n.entry.News() {
		// What was on its way to a host that has been taken over from is lost.
		branch := n.entry.NewestStay().Branch
		x.disturbed = x.disturbed || x.bounced || branch != x.branch
		x.news, x.branch, x.detour = n.entry.News(), branch, 0
	}
	paused := !over && !s.engine.Reached(x, x.pausedUntil)
	for p := x.Next(); p != nil && !over && !paused && n.routable(x.Birth, p.Mode); p = x.Next() {
		if flying, _ := x.InFlight(); flying == 0 {
			x.timer, x.disturbed = engine.Backoff{}, false
		}
		b := x.batch()
		x.countResends(x.Take(b))
		x.dispatch(b)
		x.timer.At = x.timer.At.Add(engine.TransferTime(b.Size()))
	}
	flying, bytes := x.InFlight()
	if flying == 0 && (paused || x.Next() == nil) {
		if x.replies > limit.BatchBytes {
			x.dispatch(x.batch())
		}
		return
	}

	head := x.Queue()[0]
	reachable := x.grave != 0 || !over && n.routable(x.Birth, head.Mode)
	if x.timer.Wait == 0 {
		s.engine.BackOff(x, &x.timer, engine.TransferTime(bytes))
	}
	if expired := s.engine.Reached(x, x.timer.At); expired || x.disturbed {
		if expired {
			x.silent++
			x.sought = false
		}
		if expired && x.silent >= despair && x.bounced {
			n.entry.DoubtDeadEnd()
		}
		if expired && x.silent >= despair && head.Op == router.OpWatch {
			n.entry.Presume()
		}
		if x.silent > 1 {
			x.detour++
		}
		x.disturbed, x.bounced = false, !reachable
		s.engine.BackOff(x, &x.timer, engine.TransferTime(bytes))
		if flying > 0 && reachable || x.grave != 0 {
			b := x.batch()
			x.Probe(b)
			x.dispatch(b)
			x.countResends(len(b.Messages))
			s.engine.Counters.Probes++
		}
	}
	if (!reachable || x.bounced || x.silent > 1) && !x.sought {
		// Whatever the mode, the answer may be that the agent has ended.
		x.sought = true
		n.entry.Ask()
		n.entry.DoubtIfStranded()
	}
}

func (x *sender) batch() *router.Batch {
	return &router.Batch{
		Name: x.target, Birth: x.Birth, Stream: x.Stream, Lane: x.lane, Origin: x.s.engine.Self.Site, From: x.from(),
		Low: x.Low(), Mode: router.Failover, Known: x.to.entry.Pointers().Newest(),
	}
}

// from is the name of the sender's owner.
func (x *sender) from() string {
	if x.agent != nil {
		return x.agent.n.key
	}
	return x.s.roster.Name(x.s.engine.Self.Site)
}

// dispatch hands a batch to this site's own router, behind the owner's gate.
func (x *sender) dispatch(b *router.Batch) {
	x.replies = 0
	to := x.s.engine.Self.Site
	if x.grave != 0 {
		to, b.Mode = x.grave, router.Failover
	}
	if b.Mode == router.Flood {
		b.Copy = x.s.engine.Nonce()
		x.flooded = max(x.flooded, b.Last())
	}
	x.s.engine.Send(x.gate(), to, (*wire.Batch)(b))
}

// clearFlood frees the copies that a flood has left below low.
func (x *sender) clearFlood(low uint64) {
	if x.cleared <= x.flooded && x.flooded != 0 && x.cleared < low {
		x.cleared = low
		x.s.engine.Send(x.gate(), x.s.engine.Self.Site, &wire.Clear{Name: x.target, Stream: x.Stream, Low: low})
	}
}
