package site

import (
	"errors"
	"slices"
	"time"

	"github.com/fpnode/fpnode/directory/registry"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
	"github.com/fpnode/fpnode/router/stream"
)

// sender drives one outbox: the site's own or an agent's, to one name.
type sender struct {
	engine.Slot
	stream.Outbox
	s      *Site
	target string
	lane   router.Lane
	// agent is the owner, or nil if the site is. shelf and load are the owner's.
	agent *agent
	shelf *shelf
	load  *load
	// stored is set once the binding is among the owner's parts.
	stored bool

	// to is nil while the sender is not running, and index is its place there.
	to    *name
	index int
	// round is the lookup that is awaited, and covers the messages up to asked.
	round, asked uint64
	// deadline is not after any caller's, and zero if none waits.
	deadline time.Time
	// accepted is the number up to which asynchronous callers have their answer.
	accepted uint64
	spawn    *registry.Proposer
	// carried is the last message that came with the owner's image.
	carried uint64
	// drained is when it last had room, or made some.
	drained time.Time
	// clearing is the order to stop that has cleared the loss of the agent.
	clearing uint64

	progress
}

func (s *Site) newSender(target string, owner *shelf, total *load) *sender {
	return &sender{s: s, Outbox: stream.Outbox{Window: s.engine.Bounds.WindowMessages}, target: target, shelf: owner, load: total}
}

func (x *sender) key(seq uint64) wire.PartKey {
	return wire.PartKey{Class: wire.OutboxPart, Text: x.target, Seq: seq}
}

// gate holds a message until it, and its binding, are durable.
func (x *sender) gate() *engine.Gate { return x.shelf.Gate() }

func (x *sender) push(p *stream.Pending) {
	p.Queued = x.s.engine.Uptime()
	x.Push(p)
	x.load.add(1, p.Size())
	if p.Durable {
		x.stored, p.Accepted = true, x.s.engine.Wall()
		x.noteBacklog()
		x.shelf.Charge(p.Size())
		x.shelf.Note(x.key(0))
		x.shelf.save(x.key(p.Seq))
	}
	if p.Call != 0 && (x.deadline.IsZero() || p.Deadline.Before(x.deadline)) {
		x.deadline = p.Deadline
	}
	x.s.engine.Touch(x)
}

// part encodes one of the sender's parts, or gives nil. x may be nil.
func (x *sender) part(key wire.PartKey) []byte {
	if x == nil || !x.stored {
		return nil
	}
	if key.Seq == 0 {
		return wire.BindingFormat.Encode(&x.Binding)
	}
	if p := x.Find(key.Seq); p != nil && p.Durable {
		return wire.PendingFormat.Encode(p)
	}
	return nil
}

// restore puts back a part. They must come in order.
func (x *sender) restore(part wire.Part) error {
	if part.Key.Seq == 0 {
		binding, err := wire.BindingFormat.Decode(part.Value)
		if err == nil {
			x.Binding, x.stored = *binding, true
		}
		return err
	}
	p, err := wire.PendingFormat.Decode(part.Value)
	if err != nil {
		return err
	}
	if queue := x.Queue(); !x.stored || p.Seq != part.Key.Seq || p.Op.Lane() != router.Steps || len(queue) > 0 && p.Seq <= queue[len(queue)-1].Seq {
		return errors.New("a message is out of place in an outbox")
	}
	p.Queued = x.s.engine.Uptime()
	x.Restore(p)
	x.load.add(1, p.Size())
	x.noteBacklog()
	return nil
}

// resume starts a sender that was restored, or paused.
func (x *sender) resume() {
	x.Resume()
	x.accepted, x.carried = x.Last, x.Last
	x.round, x.progress = 0, progress{disturbed: true}
	x.s.engine.Resume(x)
}

// pause stops a sender, and leaves its state as it is.
func (x *sender) pause() {
	x.s.engine.Retire(x)
	if x.spawn != nil {
		x.spawn.Abandon()
		x.spawn = nil
	}
	if n := x.to; n != nil {
		last := len(n.senders) - 1
		n.senders[x.index] = n.senders[last]
		n.senders[x.index].index = x.index
		n.senders[last], n.senders, x.to = nil, n.senders[:last], nil
		delete(x.s.streams, x.Stream)
	}
}

func (x *sender) Advance() {
	if x.to == nil {
		x.to = x.s.name(x.target)
		x.index, x.to.senders = len(x.to.senders), append(x.to.senders, x)
		if x.Bound() {
			x.s.streams[x.Stream] = x
		}
	}
	x.expire()
	if x.Bound() && x.to.entry.Over(x.Birth) {
		x.outlive()
	}
	if x.Spent() {
		x.closeStream()
	}
	switch queue := x.Queue(); {
	case len(queue) == 0:
	case queue[0].Op == router.OpSpawn:
		x.startSpawn(queue[0])
	case x.Bound():
	case x.awaitsBypass():
		x.accept()
	default:
		x.open()
	}
	if x.Bound() {
		x.accept()
		x.transmit()
	}
	x.rest()
}

// expire ends the waits that have reached their deadline.
func (x *sender) expire() {
	s := x.s
	if x.deadline.IsZero() || !s.engine.Reached(x, x.deadline) {
		return
	}
	x.deadline = time.Time{}
	x.endWhere(func(p *stream.Pending) *fault.Error {
		switch {
		case p.Call == 0:
		case p.Deadline.After(s.engine.Now()):
			if x.deadline.IsZero() || p.Deadline.Before(x.deadline) {
				x.deadline = p.Deadline
			}
		case p.Durable:
			x.acceptOne(p)
		default:
			return x.timedOut(p)
		}
		return nil
	})
	if !x.deadline.IsZero() {
		// A scan for each of many close deadlines would be quadratic.
		if soonest := s.engine.Now().Add(s.engine.Timing.Resend / 16); x.deadline.Before(soonest) {
			x.deadline = soonest
		}
		s.engine.WakeAt(x, x.deadline)
	}
}

func (x *sender) cancel(call uint64) {
	for _, p := range x.Queue() {
		if p.Call == call {
			p.Deadline, x.deadline = x.s.engine.Now(), x.s.engine.Now()
			x.s.engine.Touch(x)
			return
		}
	}
}

// accept answers the asynchronous callers. That waits until the agent is known
// to exist or cannot be asked for, so that a misspelt name is an error rather
// than a dead letter.
func (x *sender) accept() {
	queue := x.Queue()
	i := len(queue)
	for i > 0 && queue[i-1].Seq > x.accepted {
		i--
	}
	for _, p := range queue[i:] {
		if p.Durable && p.Call != 0 {
			x.acceptOne(p)
		}
	}
	x.accepted = x.Last
}

func (x *sender) acceptOne(p *stream.Pending) {
	x.s.engine.Answer(x.gate(), engine.Result{Call: p.Call})
	p.Call = 0
}

// startSpawn carries out an agent's intent to spawn, once all that it sent
// earlier to that name has ended.
func (x *sender) startSpawn(p *stream.Pending) {
	s := x.s
	if x.spawn != nil || !s.engine.Reached(x, x.timer.At) {
		return
	}
	intent, err := wire.SpawnFormat.Decode(p.Body)
	if err != nil {
		x.fail(p, fault.New(fault.Invalid, "a malformed spawn: %v", err))
		return
	}
	x.spawn = x.to.entry.Propose(registry.Bid{Spawn: *intent, Deadline: s.engine.Now().Add(s.engine.Timing.Hold), Gate: x.gate(), Expose: x.claim, Exposed: x.Claimed, Done: func(_ *wire.Info, err *fault.Error) {
		again := x.spawn.Interrupted() && x.Claimed != 0
		x.spawn, x.round = nil, 0
		// Once the claim may have been chosen, only its outcome will do.
		if again {
			s.engine.BackOff(x, &x.timer, 0)
			return
		}
		x.timer = engine.Backoff{}
		x.claim(0)
		x.end(p, router.Result{Fault: err}, 0, nil)
	}})
}

// claim records the birth that a spawn is about to bid for, so that a repeat of
// it after a move or a restart does not start a second agent.
func (x *sender) claim(birth uint64) {
	x.Claimed = birth
	x.shelf.save(x.key(0))
}

// rest closes a stream that has been idle, and with it the sender.
func (x *sender) rest() {
	s := x.s
	if len(x.Queue()) > 0 {
		x.Emptied = time.Time{}
		return
	}
	if own := x.shelf.n.outboxes; x == own[bypassLane] && own[router.Steps] != nil {
		s.engine.Touch(own[router.Steps])
	}
	if x.Emptied.IsZero() || x.Emptied.After(s.engine.Wall()) {
		x.Emptied = s.engine.Wall()
	}
	if x.Bound() && !s.engine.ReachedWall(x, x.Emptied.Add(s.unlessCrowded(s.engine.Timing.StreamIdle))) {
		return
	}
	x.closeStream()
	x.pause()
	if x.stored {
		x.shelf.Note(x.key(0))
	}
	if x.agent == nil {
		own := x.shelf.n.outboxes[:]
		own[slices.Index(own, x)] = nil
		return
	}
	delete(x.agent.senders, x.target)
	delete(x.agent.backlogged, x.target)
	s.engine.Touch(x.agent)
}
