package stream

import (
	"cmp"
	"slices"
	"time"

	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/router"
)

// Binding ties an outbox to the stream on which its messages go.
type Binding struct {
	// Stream and Birth are zero while the outbox is unbound.
	Stream router.Stream
	Birth  uint64
	// Last is the highest number given to a message.
	Last uint64
	// SealedAt, if set, is the first number that must wait for another stream.
	SealedAt uint64
	// Emptied is when the queue ran out, if it has.
	Emptied time.Time
	// Claimed is the birth that the spawn at the head of the queue may have won.
	Claimed uint64
}

// Pending is a message that has not ended.
type Pending struct {
	router.Message
	Mode  router.Mode
	Trace bool
	// Spawn, if set, describes the agent to spawn should there be none.
	Spawn string
	// AskID is that of an agent's question.
	AskID string
	// Accepted is the time of day at which a durable message was.
	Accepted time.Time
	// Call and Deadline are set while a caller waits.
	Call     uint64
	Deadline time.Time
	// Queued is when it entered the outbox, by any clock of the sender's.
	Queued time.Duration
	// Sent is set once a copy may have reached the agent on the current stream.
	Sent bool
}

// Outbox is the sending end of a stream: one sender's unfinished messages to
// one name. The zero value is empty and unbound.
type Outbox struct {
	Binding
	// Window, if set, replaces limit.WindowMessages.
	Window int
	// ramp, if set, is the smaller window after a stall. It grows with each message that ends.
	ramp  int
	queue fifo[*Pending]
	bytes int
	// The first flight messages of the queue are on their way or at the host.
	flight, flightBytes int
	// probed is the last number that was in flight at the unanswered probe.
	probed uint64
}

// Push gives p the next number and queues it.
func (o *Outbox) Push(p *Pending) {
	o.Last++
	p.Seq = o.Last
	o.Restore(p)
}

// Restore queues a stored message under its own number, which must be the
// highest so far. Call Resume after the last.
func (o *Outbox) Restore(p *Pending) {
	o.Last = max(o.Last, p.Seq)
	o.queue.push(p)
	o.bytes += p.Size()
}

// Resume assumes that all that could have been sent was, as it must after a
// restart or a move. A Probe finds out the truth.
func (o *Outbox) Resume() {
	for o.sendable(o.flight) {
		o.launch()
	}
}

// Seal keeps later messages off the current stream. A restarted sender does not
// know which numbers it gave to messages that it had not stored.
func (o *Outbox) Seal() {
	if o.SealedAt == 0 && o.Bound() {
		o.SealedAt = o.Last + 1
	}
}

// Spent reports whether the stream is sealed and has nothing left to carry.
func (o *Outbox) Spent() bool { return o.SealedAt != 0 && o.Low() >= o.SealedAt }

// Bound reports whether the outbox has a stream.
func (o *Outbox) Bound() bool { return o.Birth != 0 }

// Bind puts every queued message on a new stream, or on none if birth is zero.
// None of them may have run, or be able to run, on the old one.
func (o *Outbox) Bind(stream router.Stream, birth uint64) {
	o.Binding = Binding{Stream: stream, Birth: birth, Last: o.Last, Claimed: o.Claimed}
	o.flight, o.flightBytes, o.probed, o.ramp = 0, 0, 0, 0
	for _, p := range o.queue.items {
		p.Sent = false
	}
}

// Queue is the unfinished messages, in order. It is valid until the next change.
func (o *Outbox) Queue() []*Pending { return o.queue.items }

// Size is the bytes queued.
func (o *Outbox) Size() int { return o.bytes }

// InFlight is the messages and bytes that await a receipt.
func (o *Outbox) InFlight() (messages, bytes int) { return o.flight, o.flightBytes }

// InDoubt reports whether any queued message may have run.
func (o *Outbox) InDoubt() bool { return len(o.queue.items) > 0 && o.queue.items[0].Sent }

// Low is the lowest number that has not ended.
func (o *Outbox) Low() uint64 {
	if len(o.queue.items) == 0 {
		return o.Last + 1
	}
	return o.queue.items[0].Seq
}

// Find returns the message with this number, or nil if it has ended.
func (o *Outbox) Find(seq uint64) *Pending {
	if i, found := o.search(seq); found {
		return o.queue.items[i]
	}
	return nil
}

func (o *Outbox) search(seq uint64) (int, bool) {
	if len(o.queue.items) > 0 && o.queue.items[0].Seq == seq {
		return 0, true
	}
	return slices.BinarySearchFunc(o.queue.items, seq, func(p *Pending, seq uint64) int { return cmp.Compare(p.Seq, seq) })
}

// Remove ends a queued message.
func (o *Outbox) Remove(p *Pending) {
	i, _ := o.search(p.Seq)
	o.bytes -= p.Size()
	if o.ramp > 0 {
		o.ramp++
	}
	if i < o.flight {
		o.flight--
		o.flightBytes -= p.Size()
	}
	if i > 0 {
		o.queue.items = slices.Delete(o.queue.items, i, i+1)
		return
	}
	o.queue.pop()
}

// Extract ends and returns the messages that match.
func (o *Outbox) Extract(matches func(*Pending) bool) (taken []*Pending) {
	flight, kept := o.flight, o.queue.items[:0]
	for i, p := range o.queue.items {
		if !matches(p) {
			kept = append(kept, p)
			continue
		}
		taken, o.bytes = append(taken, p), o.bytes-p.Size()
		if i < flight {
			o.flight, o.flightBytes = o.flight-1, o.flightBytes-p.Size()
		}
	}
	clear(o.queue.items[len(kept):])
	o.queue.items = kept
	return taken
}

// Stall takes the host's word that it has dropped message seq and all after it. They
// go again one at a time at first, since the next failure would drop them once more.
func (o *Outbox) Stall(seq uint64) {
	o.rewind(seq - 1)
	o.probed, o.ramp = 0, 1
}

// Probing reports whether a probe awaits its answer.
func (o *Outbox) Probing() bool { return o.probed != 0 }

func (o *Outbox) window() int {
	full := cmp.Or(o.Window, limit.WindowMessages)
	return min(full, cmp.Or(o.ramp, full))
}

// Next is the message with which Take would begin, or nil if there is none or
// the window is full.
func (o *Outbox) Next() *Pending {
	if !o.sendable(o.flight) || o.flight >= o.window() || o.flightBytes >= limit.WindowBytes {
		return nil
	}
	return o.queue.items[o.flight]
}

// Take fills b with the next messages to send, and counts those that have been sent
// before. Next must not be nil.
func (o *Outbox) Take(b *router.Batch) (repeats int) {
	if o.flight > 0 {
		b.Prev = o.queue.items[o.flight-1].Seq
	}
	o.fill(b, o.flight, max(1, o.fit(o.flight, min(len(o.queue.items), o.window()), limit.BatchBytes)))
	for range b.Messages {
		if o.queue.items[o.flight].Sent {
			repeats++
		}
		o.launch()
	}
	b.Repeat = repeats > 0
	return repeats
}

// Probe fills b with a probe, and with the oldest messages in flight if they
// are small, since those are the likeliest to be missing.
func (o *Outbox) Probe(b *router.Batch) {
	b.Probe = true
	if o.flight == 0 {
		return
	}
	o.fill(b, 0, o.fit(0, o.flight, limit.ProbeBytes))
	b.Repeat = true
	if o.probed == 0 {
		o.probed = o.queue.items[o.flight-1].Seq
	}
}

// Probed takes the host's answer to a probe. If something sent before the probe
// never arrived, all after through is sent again.
func (o *Outbox) Probed(through uint64) {
	if through < o.probed {
		o.rewind(through)
	}
	o.probed = 0
}

func (o *Outbox) rewind(through uint64) {
	for o.flight > 0 && o.queue.items[o.flight-1].Seq > through {
		o.flight--
		o.flightBytes -= o.queue.items[o.flight].Size()
	}
}

func (o *Outbox) sendable(i int) bool {
	if !o.Bound() || i >= len(o.queue.items) {
		return false
	}
	p := o.queue.items[i]
	return p.Op != router.OpSpawn && (o.SealedAt == 0 || p.Seq < o.SealedAt)
}

func (o *Outbox) launch() {
	p := o.queue.items[o.flight]
	p.Sent = true
	o.flight++
	o.flightBytes += p.Size()
}

// fit counts the messages of queue[from:to] that can share a batch.
func (o *Outbox) fit(from, to, bytes int) int {
	first, i := o.queue.items[from], from
	for ; i < min(to, from+limit.BatchMessages) && o.sendable(i); i++ {
		p := o.queue.items[i]
		bytes -= p.Size()
		if bytes < 0 || p.Mode != first.Mode || p.Trace != first.Trace {
			break
		}
	}
	return i - from
}

func (o *Outbox) fill(b *router.Batch, from, count int) {
	b.Mode = o.queue.items[from].Mode
	if o.queue.items[from].Trace {
		b.Path = append(b.Path, b.Origin)
	}
	b.Messages = slices.Grow(b.Messages[:0], count)[:count]
	for i := range b.Messages {
		b.Messages[i] = o.queue.items[from+i].Message
	}
}
