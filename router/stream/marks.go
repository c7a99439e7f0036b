package stream

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/router"
)

// Mark is how far an agent has got in one stream.
type Mark struct {
	// Seq is the last message that ran.
	Seq    uint64
	Origin addmemory.Site
	Used   time.Time
	// Pinned is set once a durable message has run. Its sender may be down for
	// days and then send it again, so the mark is kept much longer.
	Pinned bool
	Closed bool
	// Split is the first message that stalled the stream, or zero. No call after it runs
	// on this stream, which frees the sender to send those by another.
	Split uint64
	// Failing is when its messages began to fail, unless one has succeeded since on a retry.
	Failing time.Time
}

// Refuse is the last receipt of a stream: all that is known of what it ran.
func (in *Inbox) Refuse(id router.Stream, status router.Status) *router.Receipt {
	s := in.streams[id]
	if s == nil {
		return &router.Receipt{Stream: id, Status: status, Horizon: in.Horizon}
	}
	return &router.Receipt{Stream: id, Status: status, Through: s.admitted, Split: s.Split, Results: slices.Concat(s.replies...)}
}

// Expire drops the marks that have been idle for lifetime, or for pinnedLifetime
// if pinned. It returns when the next one is due, or zero if none is left.
func (in *Inbox) Expire(now time.Time, lifetime, pinnedLifetime time.Duration) (next time.Time) {
	for _, id := range in.Streams() {
		s := in.streams[id]
		// Counting from the opening too keeps a sender whose clock is ahead from
		// pushing the horizon past everyone else's new streams.
		due := s.Used
		if opened := time.Unix(0, int64(id.Opened)); opened.After(due) {
			due = opened
		}
		if s.waiting > 0 {
			due = now
		}
		if s.Pinned {
			due = due.Add(pinnedLifetime)
		} else {
			due = due.Add(lifetime)
		}
		if due.After(now) {
			if next.IsZero() || due.Before(next) {
				next = due
			}
			continue
		}
		in.Horizon.Any = max(in.Horizon.Any, id.Opened)
		if s.Pinned {
			in.Horizon.Pinned = max(in.Horizon.Pinned, id.Opened)
		}
		in.dropReplies(id, s, s.Seq+1)
		in.takeEarly(s, len(s.early))
		delete(in.streams, id)
		in.Changed(id, 0)
	}
	return next
}

// dropReplies forgets the runs of replies that lie wholly below low.
func (in *Inbox) dropReplies(id router.Stream, s *inbound, low uint64) {
	for len(s.replies) > 0 {
		run := s.replies[0]
		if run[len(run)-1].Seq >= low {
			return
		}
		in.replyBytes -= replyBytes(run)
		s.replies[0] = nil
		s.replies = s.replies[1:]
		in.Changed(id, run[0].Seq)
	}
}

func replyBytes(run []router.Result) (bytes int) {
	for i := range run {
		bytes += len(run[i].Reply)
	}
	return bytes
}

// RepliesFull reports whether the kept replies are over their limit.
func (in *Inbox) RepliesFull() bool { return in.replyBytes > limit.ReplyBytes }

// ShedReplies drops the bodies of kept replies, longest idle stream first, until
// they are within their limit. That the messages ran is still known.
func (in *Inbox) ShedReplies() {
	ids := in.Streams()
	slices.SortStableFunc(ids, func(a, b router.Stream) int { return in.streams[a].Used.Compare(in.streams[b].Used) })
	for _, id := range ids {
		for i, run := range in.streams[id].replies {
			if !in.RepliesFull() {
				return
			}
			in.replyBytes -= replyBytes(run)
			// A receipt on its way out may share the old run.
			run = slices.Clone(run)
			for j := range run {
				run[j].ReplyDropped = run[j].ReplyDropped || len(run[j].Reply) > 0
				run[j].Reply = nil
			}
			in.streams[id].replies[i] = run
			in.Changed(id, run[0].Seq)
		}
	}
}

// Streams lists the streams that have a mark, oldest first.
func (in *Inbox) Streams() []router.Stream {
	return slices.SortedFunc(maps.Keys(in.streams), router.Stream.Compare)
}

// Mark finds a stream's mark.
func (in *Inbox) Mark(id router.Stream) (Mark, bool) {
	if s := in.streams[id]; s != nil {
		return s.Mark, true
	}
	return Mark{}, false
}

// Replies is the runs of replies kept for a stream, in order.
func (in *Inbox) Replies(id router.Stream) [][]router.Result {
	if s := in.streams[id]; s != nil {
		return s.replies
	}
	return nil
}

// ReplyRange finds the run of replies that begins with first, or nil.
func (in *Inbox) ReplyRange(id router.Stream, first uint64) []router.Result {
	runs := in.Replies(id)
	if i, found := slices.BinarySearchFunc(runs, first, func(run []router.Result, first uint64) int { return cmp.Compare(run[0].Seq, first) }); found {
		return runs[i]
	}
	return nil
}

// RestoreMark puts back a stored mark.
func (in *Inbox) RestoreMark(id router.Stream, mark Mark) {
	s := in.open(id)
	s.Mark, s.admitted = mark, mark.Seq
}

// RestoreReplies puts back a stored run of replies, which must not be empty and
// must follow those of its stream that are there.
func (in *Inbox) RestoreReplies(id router.Stream, run []router.Result) {
	s := in.open(id)
	s.replies = append(s.replies, run)
	in.replyBytes += replyBytes(run)
}

// Unclosed reports whether any sender may still ask what became of its messages.
func (in *Inbox) Unclosed() bool {
	for _, s := range in.streams {
		if !s.Closed {
			return true
		}
	}
	return false
}
