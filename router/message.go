package router

import (
	"cmp"
	"slices"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/fault"
)

// Stream identifies the messages of one sender to one birth of one agent. No
// ID is used twice.
type Stream struct {
	// Opened is the sender's clock, in nanoseconds since 1970. It lets an agent
	// forget an old stream and still refuse its late copies: see Horizon.
	Opened uint64
	Nonce  uint64
}

// Compare orders streams by age.
func (s Stream) Compare(t Stream) int {
	return cmp.Or(cmp.Compare(s.Opened, t.Opened), cmp.Compare(s.Nonce, t.Nonce))
}

// Op is what a message asks of an agent. The values are part of the formats.
type Op uint8

// The operations.
const (
	// OpDeliver runs the agent's handler.
	OpDeliver Op = iota
	// OpAsk is OpDeliver from an agent that wants the reply.
	OpAsk
	// OpTrim removes messages from a mailbox.
	OpTrim
	// OpMove and OpStop are orders to the runtime.
	OpMove
	OpStop
	// OpLocate and OpRead change nothing.
	OpLocate
	OpRead
	// OpSpawn waits its turn in an agent's outbox, but is never sent.
	OpSpawn
	// The next four are notices, which the runtime queues for the agent itself.
	OpAnswer
	OpSendRefused
	OpSpawnRefused
	OpMoveRefused
	// OpUpgrade is an order to run other code.
	OpUpgrade
	// OpLaunch starts a journey, and OpProgress reads how far it has got.
	OpLaunch
	OpProgress
	// OpWatch is a home's question whether a traveller still lives.
	OpWatch
	// OpOutcome is a place's question whether a step committed.
	OpOutcome
	// OpSetAside is an order to stop retrying steps that fail.
	OpSetAside
	// OpCapture has the host keep a moment of the agent's state, and changes nothing.
	OpCapture
	// OpProtect is an order to change the level of protection.
	OpProtect
)

// Known reports whether op is one of the operations.
func (op Op) Known() bool { return op <= OpProtect }

// Notice reports whether op is one that the runtime queues for the agent itself.
func (op Op) Notice() bool { return op >= OpAnswer && op <= OpMoveRefused }

// Lane separates operations that must not wait for each other. A stream keeps
// to one lane.
type Lane uint8

// The lanes.
const (
	// Steps run one at a time, in order.
	Steps Lane = iota
	// Orders are carried out between steps, ahead of those that wait.
	Orders
	// Queries are answered at once, in any order, as often as they arrive.
	Queries
)

// Lane is the lane in which op travels.
func (op Op) Lane() Lane {
	switch op {
	case OpMove, OpStop, OpProtect, OpUpgrade, OpSetAside:
		return Orders
	case OpLocate, OpRead, OpProgress, OpOutcome, OpCapture:
		return Queries
	default:
		return Steps
	}
}

// Message is one numbered request.
type Message struct {
	Seq uint64
	Op  Op
	// Durable is set if the sender's copy survives a crash, so that it may be
	// sent again much later.
	Durable bool
	// Key is the idempotency key, if any. A notice's is the ID of its step.
	Key  string
	Body []byte
	// Due, if set, is when to run it, in nanoseconds since 1970. Until then it
	// waits among the agent's timers, and holds up no other. A notice is due when it is queued.
	Due uint64
	// Fault is the cause that a notice reports.
	Fault *fault.Error
	// Traceparent is the W3C traceparent, if any. The router only carries it.
	Traceparent string
	// Provenance is nil for most.
	Provenance *Provenance
}

// Provenance is what a message brings from an earlier one: its own first form, if it
// has changed streams or been a dead letter, or the question that it answers.
type Provenance struct {
	// StepID is that of the runs which it may have had.
	StepID string
	// From and Type, an agentrt.MessageType, are what its handler sees, if From is set.
	From  string
	Type  uint8
	AskID string
}

// messageOverhead makes empty messages count against limits in bytes.
const messageOverhead = 32

// Size is what the message counts against a limit, in bytes.
func (m *Message) Size() int { return len(m.Body) + len(m.Key) + len(m.Traceparent) + messageOverhead }

// DueAt is Due as a time, which is zero if that is.
func (m *Message) DueAt() time.Time {
	if m.Due == 0 {
		return time.Time{}
	}
	return time.Unix(0, int64(m.Due))
}

// Batch is a run of one stream's messages on its way to an agent. Once it has
// been handed on it is shared, and must be copied to be changed.
type Batch struct {
	Name   string
	Birth  uint64
	Stream Stream
	Lane   Lane
	// Origin is where receipts go, and From is the sender's name.
	Origin addmemory.Site
	From   string

	// Low is the lowest number that the sender still waits for.
	Low uint64
	// Prev is the message that must run before these, or zero. Numbers between
	// were abandoned, and leave no gap.
	Prev     uint64
	Messages []Message
	// Probe asks the host how far the stream has got, and for its receipts again.
	Probe bool
	// Close tells the host that the stream will carry nothing more.
	Close bool
	// Repeat is set if some of the messages may have begun to run before.
	Repeat bool
	// Exclusive is set while nothing but its holder refers to the batch or its Messages,
	// so that their memory can be reused afterwards. It is not sent.
	Exclusive bool

	Mode Mode
	// Copy tells this transmission from others of the same messages.
	Copy uint64
	// Known is the sender's newest pointer, from which the host sees whether an
	// inform would be news.
	Known addmemory.Counter
	// Followed is the counter of the last pointer taken. Only a higher one may be
	// taken next, so a batch cannot loop.
	Followed addmemory.Counter
	Hops     uint64
	// Path lists the sites so far, from the sender's, if the batch is traced.
	Path []addmemory.Site
}

// Size is what the batch counts against a limit, in bytes.
func (b *Batch) Size() int {
	size := len(b.Name) + len(b.From) + 8*len(b.Path) + 4*messageOverhead
	for i := range b.Messages {
		size += b.Messages[i].Size()
	}
	return size
}

// IsNotice reports whether the batch is on no stream, but is one that the runtime has
// queued for the agent itself.
func (b *Batch) IsNotice() bool { return b.Stream == Stream{} }

// Last is the highest number whose fate the batch still bears on.
func (b *Batch) Last() uint64 {
	if len(b.Messages) == 0 {
		return b.Low
	}
	return b.Messages[len(b.Messages)-1].Seq
}

// Share is a copy that has the same Messages.
func (b *Batch) Share() Batch {
	b.Exclusive = false
	return *b
}

// Follow is the batch as it arrives at the site that pointer names.
func (b *Batch) Follow(pointer addmemory.Entry) *Batch {
	next := b.Share()
	next.Take(pointer)
	return &next
}

// Take is Follow for a batch that is shared with nobody.
func (b *Batch) Take(pointer addmemory.Entry) {
	b.Followed = pointer.Counter
	b.Hops++
	if len(b.Path) > 0 {
		b.Path = slices.Concat(b.Path, []addmemory.Site{pointer.Site})
	}
}

// ahead is those of a site's pointers that the batch may take.
func (b *Batch) ahead(pointers addmemory.Memory) addmemory.Memory {
	if pointers.Newest().Birth != b.Birth {
		return nil
	}
	return pointers.Above(b.Followed)
}

// Result is how one message ended.
type Result struct {
	Seq   uint64
	Reply []byte
	// Fault is nil if the message took effect.
	Fault *fault.Error
	// ReplyDropped is set if it took effect, but the reply is no longer kept.
	ReplyDropped bool
}

// Size is what the result counts against a limit, in bytes.
func (r *Result) Size() int {
	if r.Fault != nil {
		return len(r.Fault.Detail) + messageOverhead
	}
	return len(r.Reply) + messageOverhead
}

// Status is what a receipt says of the stream as a whole.
type Status uint8

// The statuses.
const (
	// Open: the stream goes on.
	Open Status = iota
	// Probed: it goes on, and the host has every message up to Through.
	Probed
	// DeadEnd: one copy could get no further. Others may have.
	DeadEnd
	// Closed: the agent will run no more of this stream. Nothing after Through
	// was run, unless Horizon covers the stream.
	Closed
	// Ended: as Closed, because the agent has stopped.
	Ended
	// Stalled: message Through has failed. The host has dropped it and all after it,
	// and wants it again after Pause.
	Stalled
	// Stopping: as Closed, because the agent has stopped. It keeps its name until what
	// it sent is settled.
	Stopping
	// Halted: a copy has met a replica whose group has no majority.
	Halted
)

// Receipt goes straight back to a stream's sender.
type Receipt struct {
	Stream  Stream
	Results []Result
	Status  Status
	Through uint64
	// Horizon is set if the agent has no mark for the stream.
	Horizon Horizon
	// Split is the mark's.
	Split uint64
	Pause time.Duration
	// Hops and Path are those of the batch that is answered.
	Hops uint64
	Path []addmemory.Site
	// Inform shortens the sender's next route.
	Inform addmemory.Memory
}

// Horizon stands in for the marks that an agent has dropped. A stream that has
// no mark and was opened no later than one of them is refused, since it may be
// one of them. So a wrong clock can get a message refused, but never run twice.
type Horizon struct {
	// Any is the latest opening of any dropped stream, and Pinned of a pinned one.
	Any, Pinned uint64
}

// Covers reports whether the stream may have had a mark.
func (h Horizon) Covers(s Stream) bool { return s.Opened <= h.Any }

// Doubts reports whether a message of a stream without a mark may have run.
func (h Horizon) Doubts(s Stream, m *Message) bool {
	if m.Durable {
		return s.Opened <= h.Pinned
	}
	return h.Covers(s)
}
