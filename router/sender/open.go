package sender

import (
	"fmt"
	"slices"

	"github.com/fpnode/fpnode/directory/registry"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
	"github.com/fpnode/fpnode/router/stream"
)

// consult reports whether a lookup that began after the first call has ended.
func (x *Sender) consult() bool {
	if x.round == 0 {
		x.round, x.asked = x.to.entry.Ask(), x.outbox.Last
	}
	if !x.to.entry.Answered(x.round) {
		return false
	}
	x.round = 0
	x.engine.Touch(x)
	return true
}

// open binds the outbox to the name's living birth, or fails its messages.
func (x *Sender) open() {
	e, entry, head := x.engine, x.to.entry, x.outbox.Queue()[0]
	switch birth := entry.Latest(); {
	case head.Seq == x.clearing:
		if entry.Published() {
			x.end(head, router.Result{}, 0, nil)
		}
	case !e.Reached(x, x.pausedUntil):
		x.accept()
	case !entry.Over(birth):
		// A stream to a birth that ended long ago would leave its first messages in
		// doubt, since nobody is left to say that they did not run.
		if entry.Fresh() || x.consult() {
			x.senders.opened = max(x.senders.opened+1, uint64(e.Wall().UnixNano()))
			x.bind(router.Stream{Opened: x.senders.opened, Nonce: e.Nonce()}, birth)
		}
	case x.proposer != nil:
	case head.Spawn != "" && !e.Reached(x, x.timer.At):
	case x.consult():
		x.meetAbsence(head)
	}
}

// meetAbsence is for a name in which the registrars have found no agent.
func (x *Sender) meetAbsence(head *stream.Pending) {
	entry := x.to.entry
	finding, lost := entry.Finding(), entry.Lost()
	// Only an explicit spawn or stop gets past a loss.
	needsNoAgent := func(p *stream.Pending) bool {
		switch {
		case p.Op == router.OpSpawn:
			return true
		case lost:
			return finding.Majority && p.Op == router.OpStop
		default:
			return finding.Majority && p.Spawn != ""
		}
	}
	switch {
	case !finding.Majority:
		x.accept()
	case needsNoAgent(head) && lost:
		x.clearing = head.Seq
		entry.ClearLoss()
		return
	case needsNoAgent(head):
		x.spawnReceiver(head)
		return
	}
	absence, waiting := entry.Absence(), false
	x.failWhere(func(p *stream.Pending) *fault.Error {
		waiting = waiting || needsNoAgent(p)
		switch {
		case waiting || p.Seq > x.asked:
			return nil
		case finding.Majority:
			return absence
		case p.Durable:
			return nil
		default:
			return finding.Shortfall
		}
	})
}

// spawnReceiver spawns the agent that a message is for. It does not matter who wins the
// name, so after most failures the sender just asks the registrars again.
func (x *Sender) spawnReceiver(p *stream.Pending) {
	e := x.engine
	spawn, err := wire.SpawnFormat.Decode([]byte(p.Spawn))
	if err != nil {
		e.Fail(fmt.Errorf("reading the kind of a message from the store: %w", err))
		return
	}
	// A caller that waits is told at once if there are too few peers for the group.
	callerWaits := p.Call != 0 && !p.Durable && !p.Sent
	if _, err := x.senders.roster.Policy(spawn.Spec); err != nil && callerWaits {
		x.fail(p, fault.Of(err))
		return
	}
	spawn.ID = e.Nonce()
	x.proposer = x.to.entry.Propose(registry.Bid{
		Spawn: *spawn, Deadline: e.After(e.Timing.Keep), Implicit: true,
		Done: func(_ *wire.Info, err *fault.Error) {
			x.proposer = nil
			e.Touch(x)
			switch {
			case err == nil:
			case x.outbox.Find(p.Seq) == p && slices.Contains(lastingRefusals, err.Code):
				x.fail(p, err)
			case x.outbox.Find(p.Seq) == p && err.Code == fault.DiskFull && p.Call != 0 && !p.Sent:
				// Only a message that has been accepted waits for room.
				x.fail(p, err)
			default:
				e.BackOff(x, &x.timer, 0)
			}
		},
	})
}

var lastingRefusals = []fault.Code{fault.UnknownKind, fault.UnknownPeer, fault.Invalid}

// spawnChild carries out an agent's intent to spawn, once all that it sent earlier to
// that name has ended.
func (x *Sender) spawnChild(p *stream.Pending) {
	e := x.engine
	if x.proposer != nil || !e.Reached(x, x.timer.At) {
		return
	}
	spawn, err := wire.SpawnFormat.Decode(p.Body)
	if err != nil {
		x.fail(p, fault.New(fault.Invalid, "a malformed spawn: %v", err))
		return
	}
	x.proposer = x.to.entry.Propose(registry.Bid{
		Spawn: *spawn, Deadline: e.After(e.Timing.Keep), Gate: x.gate(), OnPutToVote: x.claim, PutToVote: x.outbox.Claimed,
		Done: func(_ *wire.Info, err *fault.Error) {
			// Once the claim may have been chosen, only its outcome will do. A full disk is waited for.
			again := x.proposer.Interrupted() && x.outbox.Claimed != 0 || err != nil && err.Code == fault.DiskFull
			x.proposer, x.round = nil, 0
			if again {
				e.BackOff(x, &x.timer, 0)
				return
			}
			x.timer = engine.Backoff{}
			x.claim(0)
			x.end(p, router.Result{Fault: err}, 0, nil)
		},
	})
}

// claim records the birth that a spawn is about to bid for, so that a repeat of
// it after a move or a restart does not start a second agent.
func (x *Sender) claim(birth uint64) {
	x.outbox.Claimed = birth
	x.save(0)
}

func (x *Sender) bind(id router.Stream, birth uint64) {
	x.clearFlood(x.outbox.Last + 1)
	delete(x.senders.streams, x.outbox.Stream)
	x.outbox.Bind(id, birth)
	x.round, x.progress = 0, progress{}
	if x.outbox.Bound() {
		x.senders.streams[id] = x
		x.news, x.branch = x.to.entry.News(), x.to.entry.NewestStay().Branch
	}
	if x.stored {
		x.save(0)
	}
	x.engine.Touch(x)
}

func (x *Sender) unbind() { x.bind(router.Stream{}, 0) }

// closeStream lets the agent drop the stream's replies, and in time its mark.
// If the word is lost, they expire.
func (x *Sender) closeStream() {
	if !x.outbox.Bound() {
		return
	}
	if x.lane != router.Queries {
		x.dispatch(x.closing())
	}
	x.unbind()
}

// closing is the last batch of the stream.
func (x *Sender) closing() *router.Batch {
	b := x.batch()
	b.Close = true
	return b
}

// outlive settles a stream whose agent has ended. What did not run is free to
// go to the name's next birth, and only the last host knows what that is.
func (x *Sender) outlive() {
	entry := x.to.entry
	tombstone, found := entry.Tombstone(x.outbox.Birth)
	hostKnows := found && !tombstone.Lost && x.senders.roster.Alive(tombstone.Site)
	switch {
	case x.lane == router.Queries:
		x.unbind()
	case !x.outbox.InDoubt():
		// A registrar hears of the end before the last host's receipt can tell it.
		closing := x.closing()
		x.unbind()
		if hostKnows {
			x.engine.Send(x.gate(), tombstone.Site, (*wire.Batch)(closing))
		}
	case hostKnows:
		x.disturbed = x.disturbed || x.lastHost == 0
		x.lastHost = tombstone.Site
	case found && tombstone.Lost:
		x.abandonStream(entry.LostWith(tombstone.Site))
	case found || x.consult() && (entry.Finding().Majority || entry.Finding().Shortfall != nil):
		x.abandonStream(x.unknowable())
	}
}

func (x *Sender) unknowable() *fault.Error {
	return fault.New(fault.OutcomeUnknown, "agent %q has stopped, and its last host cannot say whether it handled this first", x.target)
}

// abandonStream fails all that may have run, and frees the rest.
func (x *Sender) abandonStream(cause *fault.Error) {
	x.failWhere(func(p *stream.Pending) *fault.Error {
		// An agent that is lost has yet to be stopped.
		if !p.Sent || p.Op == router.OpStop && cause.Code == fault.AgentLost {
			return nil
		}
		return cause
	})
	x.unbind()
}
