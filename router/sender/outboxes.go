package sender

import (
	"maps"
	"slices"
	"time"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
	"github.com/fpnode/fpnode/router/stream"
)

// Agent is the owner of some outboxes.
type Agent interface {
	// The agent is touched when it has more room, or one outbox fewer.
	engine.Task
	Durability() engine.Durability
	// Report takes the end of one of its messages. The receipt is nil if no host answered.
	Report(*Sender, *stream.Pending, router.Result, *router.Receipt)
	// AnswersFull reports whether it has no room for the answer to a question.
	AnswersFull() bool
}

// Outboxes is one agent's, each to one name. They are among its parts.
type Outboxes struct {
	senders *Senders
	name    string
	agent   Agent

	byTarget map[string]*Sender
	queued   load
	// backlogged is the senders that may have more than their share.
	backlogged map[string]*Sender
}

// NewOutboxes is for the agent with a name. They start empty.
func (s *Senders) NewOutboxes(name string, agent Agent) *Outboxes {
	return &Outboxes{senders: s, name: name, agent: agent}
}

// to is the outbox to a name. It does not run until it is touched.
func (o *Outboxes) to(target string) *Sender {
	x := o.byTarget[target]
	if x == nil {
		if o.byTarget == nil {
			o.byTarget = map[string]*Sender{}
		}
		x = o.senders.newSender(target, &o.queued)
		x.owner = o
		o.byTarget[target] = x
	}
	return x
}

func (o *Outboxes) sorted() []*Sender {
	senders := make([]*Sender, 0, len(o.byTarget))
	for _, target := range slices.Sorted(maps.Keys(o.byTarget)) {
		senders = append(senders, o.byTarget[target])
	}
	return senders
}

func (o *Outboxes) remove(x *Sender) {
	delete(o.byTarget, x.target)
	delete(o.backlogged, x.target)
	o.senders.engine.Touch(o.agent)
}

// Push queues a durable message.
func (o *Outboxes) Push(target string, p *stream.Pending) { o.to(target).push(p) }

// Open reports whether there is any outbox, if only an idle one.
func (o *Outboxes) Open() bool { return len(o.byTarget) > 0 }

// Queued is the messages that have not ended.
func (o *Outboxes) Queued() (count, bytes int) { return o.queued.count, o.queued.bytes }

// SendingToOthers reports whether any of them is not to the agent itself.
func (o *Outboxes) SendingToOthers() bool {
	return o.anyToOthers(func(x *Sender) bool { return len(x.outbox.Queue()) > 0 })
}

// Carrying reports whether any such message is one that the agent brought here.
func (o *Outboxes) Carrying() bool {
	return o.anyToOthers(func(x *Sender) bool { return x.outbox.Low() <= x.carried })
}

func (o *Outboxes) anyToOthers(test func(*Sender) bool) bool {
	for target, x := range o.byTarget {
		if target != o.name && test(x) {
			return true
		}
	}
	return false
}

// Pause stops the senders, and leaves their state as it is.
func (o *Outboxes) Pause() {
	for _, x := range o.sorted() {
		x.pause()
	}
}

// Resume starts senders that were restored, or paused.
func (o *Outboxes) Resume() {
	for _, x := range o.sorted() {
		x.resume()
	}
}

// Seal keeps later messages off the present streams.
func (o *Outboxes) Seal() {
	for _, x := range o.sorted() {
		x.outbox.Seal()
		x.noteBinding()
	}
}

// Rewind gives up on the messages, which come from an older copy of the store.
func (o *Outboxes) Rewind() {
	for _, x := range o.sorted() {
		x.rewind()
	}
}

// Letters is a dead letter for each message.
func (o *Outboxes) Letters(cause *fault.Error) (dead []wire.Letter) {
	for _, x := range o.sorted() {
		for _, p := range x.outbox.Queue() {
			dead = append(dead, x.Letter(p, cause))
		}
	}
	return dead
}

// AppendKeys lists the parts, in the order in which they can be restored.
func (o *Outboxes) AppendKeys(keys []wire.PartKey) []wire.PartKey {
	for _, x := range o.sorted() {
		keys = append(keys, x.key(0))
		for _, p := range x.outbox.Queue() {
			keys = append(keys, x.key(p.Seq))
		}
	}
	return keys
}

// Part encodes a part, or gives nil if there is none.
func (o *Outboxes) Part(key wire.PartKey) []byte { return o.byTarget[key.Text].part(key) }

// Restore puts back a part.
func (o *Outboxes) Restore(part wire.Part) error { return o.to(part.Key.Text).restore(part) }

// Full is the receivers to whom no more can be sent, and when the last of their queues
// was seen to drain. Each can count on a share, and on more while the others leave room.
func (o *Outboxes) Full() (targets map[string]bool, drained time.Time) {
	e := o.senders.engine
	crowded := o.queued.reaches(e.Bounds.OutboxMessages, limit.OutboxBytes)
	for target, x := range o.backlogged {
		switch {
		case !x.overShare():
			delete(o.backlogged, target)
		case !crowded:
			x.drained = e.Now()
		default:
			if targets == nil {
				targets = map[string]bool{}
			}
			targets[target] = true
			drained = engine.Latest(drained, x.drained)
		}
	}
	return targets, drained
}

// AllFull reports whether even a receiver's share is too much.
func (o *Outboxes) AllFull() bool {
	return o.queued.reaches(2*o.senders.engine.Bounds.OutboxMessages, 2*limit.OutboxBytes)
}

// noteBacklog follows a message into an outbox.
func (o *Outboxes) noteBacklog(x *Sender) {
	if o.backlogged[x.target] != nil || !x.overShare() {
		return
	}
	if o.backlogged == nil {
		o.backlogged = map[string]*Sender{}
	}
	o.backlogged[x.target], x.drained = x, x.engine.Now()
}
