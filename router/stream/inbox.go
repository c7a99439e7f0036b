package stream

import (
	"cmp"
	"slices"
	"time"

	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/router"
)

// Inbox is the receiving end of every stream to one agent, and moves with it.
// Its marks and replies are durable. The messages that wait in it need not be:
// they have no receipt, so their senders still have them.
type Inbox struct {
	Horizon router.Horizon
	// Changed is told of each mark (with first 0) and each run of replies (with
	// its first number) that was set or dropped. It must not be nil.
	Changed func(stream router.Stream, first uint64)

	streams map[router.Stream]*inbound
	// recent is the stream that was last found, which spares most messages a lookup.
	recent *inbound
	// closed is in the order in which they were.
	closed     []*inbound
	lanes      [router.Queries]queue
	early      load
	replyBytes int
}

type inbound struct {
	id router.Stream
	Mark
	// admitted is the number up to which messages have run or wait to.
	admitted uint64
	waiting  int
	// stalled is set from a failure until that message is back.
	stalled bool
	// early holds batches that overtook their predecessors, by Prev.
	early []*router.Batch
	// replies is the runs that are stored apart. They come before Mark.Latest.
	replies [][]router.Result
}

type queue struct {
	batches fifo[*router.Batch]
	load
}

type load struct{ count, bytes int }

// Admit takes a batch of steps or orders. It returns the receipt that is due at
// once, if any, and the number of repeats dropped.
func (in *Inbox) Admit(b *router.Batch, now time.Time) (receipt *router.Receipt, repeats int) {
	s := in.find(b.Stream)
	switch {
	case s == nil && in.Horizon.Covers(b.Stream), s != nil && s.Closed:
		return in.Refuse(b.Stream, router.Closed), len(b.Messages)
	case s == nil && len(in.streams) >= limit.Streams && !in.makeRoom(b.Stream, now):
		return nil, 0
	case s == nil:
		s = in.open(b.Stream)
	}
	s.Origin, s.Used = b.Origin, now
	s.admitted = max(s.admitted+1, b.Low) - 1
	in.dropReplies(s, b.Low)
	if b.Close {
		s.Closed, s.Pinned = true, false
		in.closed = append(in.closed, s)
		in.takeEarly(s, len(s.early))
		in.Changed(b.Stream, 0)
		return nil, 0
	}

	if b.Prev <= s.admitted {
		repeats = in.enqueue(s, b)
	} else if !s.stalled {
		in.keepEarly(s, b)
	}
	for len(s.early) > 0 && s.early[0].Prev <= s.admitted {
		repeats += in.enqueue(s, in.takeEarly(s, 1)[0])
	}
	if b.Probe {
		receipt = &router.Receipt{Stream: b.Stream, Status: router.Probed, Through: s.admitted, Split: s.Split, Results: s.resultsFrom(b.Low)}
	}
	return receipt, repeats
}

func (in *Inbox) find(id router.Stream) *inbound {
	if in.recent == nil || in.recent.id != id {
		in.recent = in.streams[id]
	}
	return in.recent
}

func (in *Inbox) open(id router.Stream) *inbound {
	if s := in.find(id); s != nil {
		return s
	}
	if in.streams == nil {
		in.streams = map[router.Stream]*inbound{}
	}
	s := &inbound{id: id}
	in.streams[id] = s
	return s
}

func (in *Inbox) enqueue(s *inbound, b *router.Batch) (repeats int) {
	for repeats < len(b.Messages) && b.Messages[repeats].Seq <= s.admitted {
		repeats++
	}
	q := &in.lanes[b.Lane]
	if repeats < len(b.Messages) && q.count < limit.WaitingMessages && q.bytes < limit.WaitingBytes {
		s.admitted, s.stalled = b.Last(), false
		b = startingAt(b, repeats)
		if s.Split != 0 {
			b = withoutCalls(b)
		}
		if len(b.Messages) > 0 {
			in.Queue(b)
		}
	}
	return repeats
}

func withoutCalls(b *router.Batch) *router.Batch {
	rest := *b
	rest.Messages = slices.DeleteFunc(slices.Clone(b.Messages), func(m router.Message) bool { return !m.Durable })
	return &rest
}

// startingAt is the batch without its first i messages.
func startingAt(b *router.Batch, i int) *router.Batch {
	if i == 0 {
		return b
	}
	// As a spare, it would keep the first messages alive.
	rest := b.Share()
	rest.Messages = b.Messages[i:]
	return &rest
}

func (in *Inbox) keepEarly(s *inbound, b *router.Batch) {
	i, repeat := slices.BinarySearchFunc(s.early, b, func(x, y *router.Batch) int {
		return cmp.Or(cmp.Compare(x.Prev, y.Prev), cmp.Compare(x.Last(), y.Last()))
	})
	if !repeat && in.early.count < limit.EarlyBatches && in.early.bytes < limit.WaitingBytes {
		s.early = slices.Insert(s.early, i, b)
		in.early.count++
		in.early.bytes += b.Size()
	}
}

func (in *Inbox) takeEarly(s *inbound, count int) []*router.Batch {
	taken := slices.Clone(s.early[:count])
	clear(s.early[:count])
	s.early = s.early[count:]
	for _, b := range taken {
		in.early.count--
		in.early.bytes -= b.Size()
	}
	return taken
}

// TakeEarly removes the batches that still wait for a predecessor, so that they
// can follow an agent that leaves.
func (in *Inbox) TakeEarly() []*router.Batch {
	if in.early.count == 0 {
		return nil
	}
	var taken []*router.Batch
	for _, id := range in.Streams() {
		s := in.streams[id]
		taken = append(taken, in.takeEarly(s, len(s.early))...)
	}
	return taken
}

// Queue appends a batch unchecked: one that waited at the agent's last host, or
// a notice, which has no stream.
func (in *Inbox) Queue(b *router.Batch) {
	q := &in.lanes[b.Lane]
	q.batches.push(b)
	q.count += len(b.Messages)
	for i := range b.Messages {
		q.bytes += b.Messages[i].Size()
	}
	if b.Stream != (router.Stream{}) {
		s := in.open(b.Stream)
		s.admitted = max(s.admitted, b.Last())
		s.waiting += len(b.Messages)
	}
}

// Waiting is a lane's batches, in order. It is valid until the next change.
func (in *Inbox) Waiting(lane router.Lane) []*router.Batch { return in.lanes[lane].batches.items }

// Count is the number of messages that wait in a lane.
func (in *Inbox) Count(lane router.Lane) int { return in.lanes[lane].count }

// Bytes is their size.
func (in *Inbox) Bytes(lane router.Lane) int { return in.lanes[lane].bytes }

// Finish records how the first messages of a lane's first batch ended. It
// returns that batch, and the mark of its stream, if it has one.
func (in *Inbox) Finish(lane router.Lane, results []router.Result, now time.Time) (*router.Batch, *Mark) {
	q := &in.lanes[lane]
	b := q.batches.items[0]
	if len(results) < len(b.Messages) {
		q.batches.items[0] = startingAt(b, len(results))
	} else {
		q.batches.pop()
	}
	durable := false
	for i := range results {
		q.count--
		q.bytes -= b.Messages[i].Size()
		durable = durable || b.Messages[i].Durable
	}
	s := in.find(b.Stream)
	if s == nil {
		return b, nil
	}
	s.waiting -= len(results)
	s.Seq, s.Used = results[len(results)-1].Seq, now
	in.Changed(b.Stream, 0)
	if !s.Closed {
		s.Pinned = s.Pinned || durable
		in.keepReplies(s, results)
	}
	return b, &s.Mark
}

// Extract removes and returns the waiting steps that match. The caller answers for them.
func (in *Inbox) Extract(matches func(*router.Batch) bool) (taken []*router.Batch) {
	q := &in.lanes[router.Steps]
	q.batches.items = slices.DeleteFunc(q.batches.items, func(b *router.Batch) bool {
		if !matches(b) {
			return false
		}
		taken, q.count = append(taken, b), q.count-len(b.Messages)
		for i := range b.Messages {
			q.bytes -= b.Messages[i].Size()
		}
		return true
	})
	return taken
}

// Stall drops the first waiting step, which has failed, with the rest of its stream.
// Their sender still has them, so a stream that fails for minutes takes no room here.
func (in *Inbox) Stall(failing, now time.Time) *router.Receipt {
	first := in.lanes[router.Steps].batches.items[0]
	id, seq := first.Stream, first.Messages[0].Seq
	s := in.streams[id]
	in.Extract(func(b *router.Batch) bool { return b.Stream == id })
	in.takeEarly(s, len(s.early))
	s.admitted, s.waiting, s.stalled = seq-1, 0, true
	s.Split, s.Failing, s.Used, s.Pinned = cmp.Or(s.Split, seq), failing, now, !s.Closed
	in.Changed(id, 0)
	return &router.Receipt{Stream: id, Status: router.Stalled, Through: seq, Split: s.Split}
}

// Recovered records that a message of the stream has succeeded on a retry.
func (in *Inbox) Recovered(id router.Stream) {
	if s := in.streams[id]; s != nil {
		s.Failing = time.Time{}
		in.Changed(id, 0)
	}
}

// Abandon drops every waiting message, as an agent does when it ends.
func (in *Inbox) Abandon() {
	in.TakeEarly()
	in.lanes = [router.Queries]queue{}
	for _, s := range in.streams {
		s.admitted, s.waiting = s.Seq, 0
	}
}
