package stream

import (
	"cmp"
	"slices"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/router"
)

// An inbox keeps each run of replies until its sender has moved past it, since the receipt
// may be lost.

// markBytes is the most that a run may count for, and be kept in its stream's mark.
const markBytes = 512

func (s *inbound) results() []router.Result {
	return append(slices.Concat(s.replies...), s.Latest...)
}

// forgottenResults bounds those that one probe is told of.
const forgottenResults = 64

// resultsFrom is results, for a sender that waits for all from low. That may be an older copy of
// one that had moved past some, as after a fork. It would wait for those for ever.
func (s *inbound) resultsFrom(low uint64) []router.Result {
	kept, end := s.results(), s.Seq+1
	if len(kept) > 0 {
		end = kept[0].Seq
	}
	var forgotten []router.Result
	for seq := max(low, 1); seq < end && len(forgotten) < forgottenResults; seq++ {
		forgotten = append(forgotten, router.Result{Seq: seq, Fault: fault.New(fault.OutcomeUnknown, "another copy of the sender has had the receipt for this, so its agent keeps that no longer")})
	}
	return append(forgotten, kept...)
}

// keepReplies must go with a change to the mark.
func (in *Inbox) keepReplies(s *inbound, run []router.Result) {
	if s.Latest != nil {
		in.keepApart(s, s.Latest)
	}
	if s.Latest = nil; fitsMark(run) {
		s.Latest = run
	} else {
		in.keepApart(s, run)
	}
}

func (in *Inbox) keepApart(s *inbound, run []router.Result) {
	in.RestoreReplies(s.id, run)
	in.Changed(s.id, run[0].Seq)
}

func fitsMark(run []router.Result) bool {
	size := 0
	for i := 0; i < len(run) && size <= markBytes; i++ {
		size += run[i].Size()
	}
	return size <= markBytes
}

// dropReplies forgets the runs of replies that lie wholly below low. The stored mark keeps
// its own until it next changes, which does no harm.
func (in *Inbox) dropReplies(s *inbound, low uint64) {
	for len(s.replies) > 0 && below(s.replies[0], low) {
		in.replyBytes -= replyBytes(s.replies[0])
		in.Changed(s.id, s.replies[0][0].Seq)
		s.replies[0], s.replies = nil, s.replies[1:]
	}
	if s.Latest != nil && (s.Seq < low || below(s.Latest, low)) {
		s.Latest = nil
	}
}

func below(run []router.Result, low uint64) bool { return run[len(run)-1].Seq < low }

func replyBytes(run []router.Result) (bytes int) {
	for i := range run {
		bytes += len(run[i].Reply)
	}
	return bytes
}

// RepliesFull reports whether the kept replies are over their limit. Those in marks do not count.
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

// Replies is the runs of replies that are kept for a stream apart from its mark, in order.
func (in *Inbox) Replies(id router.Stream) [][]router.Result {
	if s := in.find(id); s != nil {
		return s.replies
	}
	return nil
}

// ReplyRange finds the one of those that begins with first, or nil.
func (in *Inbox) ReplyRange(id router.Stream, first uint64) []router.Result {
	runs := in.Replies(id)
	if i, found := slices.BinarySearchFunc(runs, first, func(run []router.Result, first uint64) int { return cmp.Compare(run[0].Seq, first) }); found {
		return runs[i]
	}
	return nil
}

// RestoreReplies puts back a stored run of replies, which must not be empty and
// must follow those of its stream that are there.
func (in *Inbox) RestoreReplies(id router.Stream, run []router.Result) {
	s := in.open(id)
	s.replies = append(s.replies, run)
	in.replyBytes += replyBytes(run)
}
