package stream_test

import (
	"bytes"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/router"
	"github.com/fpnode/fpnode/router/stream"
)

func lone(id router.Stream, seq, low uint64) *router.Batch {
	return &router.Batch{Stream: id, Low: low, Prev: seq - 1, Messages: []router.Message{{Seq: seq}}}
}

// runs reports whether the inbox takes a batch of one message, and gives that a reply if so.
func runs(in *stream.Inbox, b *router.Batch, now time.Time, reply []byte) bool {
	if in.Admit(b, now); in.Count(router.Steps) == 0 {
		return false
	}
	in.Finish(router.Steps, []router.Result{{Seq: b.Messages[0].Seq, Reply: reply}}, now)
	return true
}

func TestClosedStreamsFreeTheirPlace(t *testing.T) {
	in, nth := newInbox(), func(i int) router.Stream { return streamAt(epoch.Add(time.Duration(i))) }
	ahead := streamAt(epoch.Add(time.Hour))
	runs(in, lone(ahead, 1, 1), epoch, nil)
	for i := 1; i < limit.Streams; i++ {
		runs(in, lone(nth(i), 1, 1), epoch, nil)
	}
	later := epoch.Add(2 * limit.StreamGuard)
	first, second := streamAt(later), streamAt(later.Add(1))
	if runs(in, lone(first, 1, 1), later, nil) {
		t.Fatal("an open stream has lost its place")
	}
	for _, id := range []router.Stream{ahead, nth(7)} {
		in.Admit(&router.Batch{Stream: id, Low: 2, Close: true}, epoch)
	}
	if runs(in, lone(streamAt(epoch.Add(time.Second)), 1, 1), epoch.Add(time.Second), nil) {
		t.Fatal("a stream that has just been opened has lost its place")
	}
	if !runs(in, lone(first, 1, 1), later, nil) {
		t.Fatal("a closed stream has kept its place")
	}
	if runs(in, lone(second, 1, 1), later, nil) || in.Horizon.Any != nth(7).Opened {
		t.Fatalf("a stream from a clock that is ahead has made room, and the horizon is %v", in.Horizon)
	}
	if runs(in, lone(nth(7), 1, 1), later, nil) {
		t.Error("a late copy has run again")
	}
	if !runs(in, lone(nth(6), 2, 2), later, nil) {
		t.Error("an open stream below the horizon is refused")
	}
}

func TestRepliesAreInTheMarkOrApartButNeverLost(t *testing.T) {
	id, small, large := streamAt(epoch), []byte("ok"), bytes.Repeat([]byte("x"), 1000)
	var changed []uint64
	in := &stream.Inbox{Changed: func(_ router.Stream, first uint64) { changed = append(changed, first) }}
	for i, step := range []struct {
		low           uint64
		reply         []byte
		changed, kept []uint64
	}{
		{1, small, []uint64{0}, []uint64{1}},
		{2, small, []uint64{0}, []uint64{2}},
		{2, small, []uint64{0, 2}, []uint64{2, 3}},
		{3, large, []uint64{2, 0, 3, 4}, []uint64{3, 4}},
		{4, small, []uint64{3, 0}, []uint64{4, 5}},
	} {
		changed = nil
		runs(in, lone(id, uint64(i+1), step.low), epoch, step.reply)
		if !slices.Equal(changed, step.changed) {
			t.Errorf("message %d changes the parts %v, want %v", i+1, changed, step.changed)
		}
		restored := newInbox()
		restored.RestoreMark(id, *in.Mark(id))
		for _, run := range in.Replies(id) {
			restored.RestoreReplies(id, run)
		}
		receipt, _ := restored.Admit(&router.Batch{Stream: id, Low: step.low, Probe: true}, epoch)
		var kept []uint64
		for _, result := range receipt.Results {
			kept = append(kept, result.Seq)
		}
		if !slices.Equal(kept, step.kept) {
			t.Errorf("after message %d a probe gets the replies %v, want %v", i+1, kept, step.kept)
		}
	}
}

func TestAnOlderCopyOfASenderIsNotLeftWaiting(t *testing.T) {
	id, in := streamAt(epoch), newInbox()
	runs(in, lone(id, 1, 1), epoch, nil)
	runs(in, lone(id, 2, 2), epoch, []byte("ok"))
	receipt, _ := in.Admit(&router.Batch{Stream: id, Low: 1, Probe: true}, epoch)
	results := receipt.Results
	if len(results) != 2 || results[0].Seq != 1 || !errors.Is(results[0].Fault, fault.OutcomeUnknown) || string(results[1].Reply) != "ok" {
		t.Errorf("a probe gets %+v", results)
	}
}
