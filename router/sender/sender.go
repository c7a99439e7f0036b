package sender

import (
	"errors"
	"slices"
	"time"

	"github.com/fpnode/fpnode/directory/registry"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
	"github.com/fpnode/fpnode/router/stream"
)

// Sender drives one outbox.
type Sender struct {
	engine.Slot
	senders *Senders
	engine  *engine.Engine
	target  string
	lane    router.Lane
	// An agent's sender has an owner, and one of the site's own a home. queued is their total.
	owner  *Outboxes
	home   *Target
	queued *load

	outbox stream.Outbox
	// stored is set once the binding is among the parts.
	stored bool

	// to is nil while the sender is not running, and index is its place there.
	to    *Target
	index int
	// round is the lookup that is awaited, and covers the messages up to asked.
	round, asked uint64
	// deadline is not after any caller's, and zero if none waits.
	deadline time.Time
	// accepted is the number up to which asynchronous callers have their answer.
	accepted uint64
	proposer *registry.Proposer
	// carried is the last message that came with the owner's image.
	carried uint64
	// drained is when it last had room, or made some.
	drained time.Time
	// clearing is the order to stop that has cleared the loss of the agent.
	clearing uint64

	route route
	progress
}

func (s *Senders) newSender(target string, queued *load) *Sender {
	return &Sender{senders: s, engine: s.engine, target: target, queued: queued, outbox: stream.Outbox{Window: s.engine.Bounds.WindowMessages}}
}

// Target is the name to which it sends.
func (x *Sender) Target() string { return x.target }

// from is the name of the agent or the peer that sends.
func (x *Sender) from() string {
	if x.owner != nil {
		return x.owner.name
	}
	return x.senders.roster.Name(x.engine.Self.Site)
}

func (x *Sender) durability() engine.Durability {
	if x.owner != nil {
		return x.owner.agent.Durability()
	}
	return &x.home.disk
}

// gate holds a message until it, and its binding, are durable.
func (x *Sender) gate() *engine.Gate { return x.durability().Gate() }

// key is that of a message's part, or with zero of the binding's.
func (x *Sender) key(seq uint64) wire.PartKey {
	return wire.PartKey{Class: wire.OutboxPart, Text: x.target, Seq: seq}
}

func (x *Sender) save(seq uint64) { engine.SavePart(x.durability(), x.key(seq)) }

func (x *Sender) noteBinding() {
	if x.stored {
		x.durability().Note(x.key(0))
	}
}

func (x *Sender) backlog() load { return load{len(x.outbox.Queue()), x.outbox.Size()} }

// overShare reports whether the sender has more than any receiver can count on.
func (x *Sender) overShare() bool {
	return x.backlog().reaches(x.engine.Bounds.ShareMessages, limit.ShareBytes)
}

func (x *Sender) count(p *stream.Pending) {
	p.Queued = x.engine.Uptime()
	x.queued.add(p)
	if x.owner != nil {
		x.owner.noteBacklog(x)
	}
}

func (x *Sender) push(p *stream.Pending) {
	x.outbox.Push(p)
	x.count(p)
	if p.Durable {
		x.stored, p.Accepted = true, x.engine.Wall()
		x.durability().Charge(p.Size())
		x.noteBinding()
		x.save(p.Seq)
	}
	if p.Call != 0 {
		x.deadline = engine.Earliest(x.deadline, p.Deadline)
	}
	x.engine.Touch(x)
}

// part encodes one of the sender's parts, or gives nil. x may be nil.
func (x *Sender) part(key wire.PartKey) []byte {
	if x == nil || !x.stored {
		return nil
	}
	if key.Seq == 0 {
		return wire.BindingFormat.Encode(&x.outbox.Binding)
	}
	if p := x.outbox.Find(key.Seq); p != nil && p.Durable {
		return wire.PendingFormat.Encode(p)
	}
	return nil
}

// restore puts back a part. They must come in order.
func (x *Sender) restore(part wire.Part) error {
	if part.Key.Seq == 0 {
		binding, err := wire.BindingFormat.Decode(part.Value)
		if err == nil {
			x.outbox.Binding, x.stored = *binding, true
		}
		return err
	}
	p, err := wire.PendingFormat.Decode(part.Value)
	if err != nil {
		return err
	}
	queue := x.outbox.Queue()
	inOrder := x.stored && (len(queue) == 0 || p.Seq > queue[len(queue)-1].Seq)
	if !inOrder || p.Seq != part.Key.Seq || p.Op.Lane() != router.Steps {
		return errors.New("a message is out of place in an outbox")
	}
	x.outbox.Restore(p)
	x.count(p)
	return nil
}

func (x *Sender) resume() {
	x.outbox.Resume()
	x.accepted, x.carried = x.outbox.Last, x.outbox.Last
	x.round, x.progress, x.route = 0, progress{disturbed: true}, route{}
	x.engine.Resume(x)
}

func (x *Sender) pause() {
	x.engine.Retire(x)
	if x.proposer != nil {
		x.proposer.Abandon()
		x.proposer = nil
	}
	if x.to != nil {
		x.to.remove(x)
		delete(x.senders.streams, x.outbox.Stream)
	}
}

// rewind fails every message. Whether they ran is known no longer, and the numbers after
// them have been used.
func (x *Sender) rewind() {
	if count := len(x.outbox.Queue()); count > 0 {
		x.engine.Warn("messages in the older copy may have been delivered since, so they are not sent again", "from", x.from(), "to", x.target, "count", count)
	}
	cause := fault.New(fault.OutcomeUnknown, "peer %s was restored from an older copy of its folder, and may have delivered this since", x.senders.roster.Self().Name)
	x.failWhere(func(*stream.Pending) *fault.Error { return cause })
	x.outbox.Claimed = 0
	x.unbind()
}

// Advance implements engine.Task.
func (x *Sender) Advance() {
	outbox := &x.outbox
	if x.to == nil {
		x.senders.names.Target(x.target).add(x)
		if outbox.Bound() {
			x.senders.streams[outbox.Stream] = x
		}
	}
	x.expire()
	if outbox.Bound() && x.over() {
		x.outlive()
	}
	if outbox.Spent() {
		x.closeStream()
	}
	switch queue := outbox.Queue(); {
	case len(queue) == 0:
	case queue[0].Op == router.OpSpawn:
		x.spawnChild(queue[0])
	case outbox.Bound():
	case x.awaitsBypass():
		x.accept()
	default:
		x.open()
	}
	if outbox.Bound() {
		x.accept()
		x.transmit()
	}
	x.closeIfIdle()
}

// expire ends the waits that have reached their deadline.
func (x *Sender) expire() {
	e := x.engine
	if x.deadline.IsZero() || !e.Reached(x, x.deadline) {
		return
	}
	x.deadline = time.Time{}
	x.failWhere(func(p *stream.Pending) *fault.Error {
		switch {
		case p.Call == 0:
		case p.Deadline.After(e.Now()):
			x.deadline = engine.Earliest(x.deadline, p.Deadline)
		case p.Durable:
			x.acceptOne(p)
		default:
			return x.timedOut(p)
		}
		return nil
	})
	if !x.deadline.IsZero() {
		// A scan for each of many close deadlines would be quadratic.
		x.deadline = engine.Latest(x.deadline, e.After(e.Timing.Resend/16))
		e.WakeAt(x, x.deadline)
	}
}

func (x *Sender) cancel(call uint64) {
	for _, p := range x.outbox.Queue() {
		if p.Call == call {
			p.Deadline, x.deadline = x.engine.Now(), x.engine.Now()
			x.engine.Touch(x)
			return
		}
	}
}

// accept answers the asynchronous callers. That waits until the agent is known
// to exist or cannot be asked for, so that a misspelt name is an error rather
// than a dead letter.
func (x *Sender) accept() {
	queue := x.outbox.Queue()
	i := len(queue)
	for i > 0 && queue[i-1].Seq > x.accepted {
		i--
	}
	for _, p := range queue[i:] {
		if p.Durable && p.Call != 0 {
			x.acceptOne(p)
		}
	}
	x.accepted = x.outbox.Last
}

func (x *Sender) acceptOne(p *stream.Pending) {
	x.engine.Answer(x.gate(), engine.Result{Call: p.Call})
	p.Call = 0
}

// closeIfIdle closes a stream that has long had nothing to carry, and with it the sender.
func (x *Sender) closeIfIdle() {
	e, outbox := x.engine, &x.outbox
	if len(outbox.Queue()) > 0 {
		outbox.Emptied = time.Time{}
		return
	}
	x.wakeAfterBypass()
	if outbox.Emptied.IsZero() || outbox.Emptied.After(e.Wall()) {
		outbox.Emptied = e.Wall()
	}
	if outbox.Bound() && !e.ReachedWall(x, outbox.Emptied.Add(x.senders.names.Idle(e.Timing.StreamIdle))) {
		return
	}
	x.closeStream()
	x.pause()
	x.noteBinding()
	if x.owner != nil {
		x.owner.remove(x)
	} else {
		x.home.own[slices.Index(x.home.own[:], x)] = nil
	}
}
