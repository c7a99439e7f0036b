package stream

import (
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
	// Latest is the last run of replies, if that is small and still kept. A lone message
	// then changes one part, and not three.
	Latest []router.Result
}

// Refuse is the last receipt of a stream: all that is known of what it ran.
func (in *Inbox) Refuse(id router.Stream, status router.Status) *router.Receipt {
	s := in.streams[id]
	if s == nil {
		return &router.Receipt{Stream: id, Status: status, Horizon: in.Horizon}
	}
	return &router.Receipt{Stream: id, Status: status, Through: s.admitted, Split: s.Split, Results: s.results()}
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
		in.drop(s)
	}
	in.closed = slices.DeleteFunc(in.closed, func(s *inbound) bool { return in.streams[s.id] == nil })
	return next
}

// makeRoom drops the mark that has been closed the longest, for a new stream. That raises
// the horizon, so it must be old enough for the streams opened before it to have arrived.
func (in *Inbox) makeRoom(id router.Stream, now time.Time) bool {
	latest := min(id.Opened-1, uint64(now.Add(-limit.StreamGuard).UnixNano()))
	for range min(len(in.closed), closedTries) {
		s := in.closed[0]
		in.closed[0], in.closed = nil, in.closed[1:]
		if s.waiting == 0 && s.id.Opened <= latest {
			in.drop(s)
			return true
		}
		// One sender's wrong clock must not keep the others' marks.
		in.closed = append(in.closed, s)
	}
	return false
}

// closedTries bounds the search for such a mark. The sender's next probe goes on with it.
const closedTries = 16

// drop leaves the horizon to stand in for a mark.
func (in *Inbox) drop(s *inbound) {
	in.Horizon.Any = max(in.Horizon.Any, s.id.Opened)
	if s.Pinned {
		in.Horizon.Pinned = max(in.Horizon.Pinned, s.id.Opened)
	}
	in.dropReplies(s, s.Seq+1)
	in.takeEarly(s, len(s.early))
	delete(in.streams, s.id)
	in.recent = nil
	in.Changed(s.id, 0)
}

// Streams lists the streams that have a mark, oldest first.
func (in *Inbox) Streams() []router.Stream {
	return slices.SortedFunc(maps.Keys(in.streams), router.Stream.Compare)
}

// Mark finds a stream's mark, or gives nil. It must not be changed.
func (in *Inbox) Mark(id router.Stream) *Mark {
	if s := in.find(id); s != nil {
		return &s.Mark
	}
	return nil
}

// RestoreMark puts back a stored mark.
func (in *Inbox) RestoreMark(id router.Stream, mark Mark) {
	s := in.open(id)
	s.Mark, s.admitted = mark, mark.Seq
	if mark.Closed {
		in.closed = append(in.closed, s)
	}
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
