package wire

import (
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/fpnode/fpnode/router"
	"github.com/fpnode/fpnode/router/stream"
)

func decodeSpare(t *testing.T, s *Spares, frame Frame) Frame {
	t.Helper()
	got, err := s.Decode(AppendFrame(nil, frame))
	if err != nil {
		t.Fatal(err)
	}
	return got
}

func TestSpareKeepsNothingOfItsLastFrame(t *testing.T) {
	var s Spares
	full := sampleFrames()
	batch, receipt := decodeSpare(t, &s, full[0]).(*Batch), decodeSpare(t, &s, full[1]).(*Receipt)
	s.KeepBatch((*router.Batch)(batch))
	s.KeepResults(receipt.Results)
	s.KeepReceipt((*router.Receipt)(receipt))

	bare := &Batch{Name: "x", Birth: 1, Stream: router.Stream{Opened: 1}, Mode: router.Failover, Messages: []router.Message{{Seq: 1}}, Exclusive: true}
	if got := decodeSpare(t, &s, bare); got != batch || !reflect.DeepEqual(got, bare) {
		t.Errorf("got %+v, reused: %v", got, got == batch)
	}
	answer := &Receipt{Results: []router.Result{{Seq: 1}}}
	if got := decodeSpare(t, &s, answer); got != receipt || !reflect.DeepEqual(got, answer) {
		t.Errorf("got %+v, reused: %v", got, got == receipt)
	}
}

func TestSharedBatchIsNotReused(t *testing.T) {
	var s Spares
	b := (*router.Batch)(decodeSpare(t, &s, sampleFrames()[0]).(*Batch))
	shared, want := b.Share(), slices.Clone(b.Messages)
	s.KeepBatch(b)
	s.KeepBatch(&shared)
	if !reflect.DeepEqual(shared.Messages, want) || !reflect.DeepEqual(b.Messages, want) {
		t.Errorf("the messages became %+v and %+v", shared.Messages, b.Messages)
	}
}

func TestBundleThatIsCutShortEndsInAFrameThatDoesNotDecode(t *testing.T) {
	frames := sampleFrames()[:2]
	first := len(AppendBundled(nil, frames[0]))
	bundle := AppendBundled(AppendBundled(nil, frames[0]), frames[1])
	for length := first + 1; length <= len(bundle); length++ {
		rest := bundle[:length]
		for i := range frames {
			var part []byte
			if part, rest = CutFrame(rest); (len(rest) == 0) != (i == 1) {
				t.Fatalf("%d of %d bytes follow frame %d", len(rest), length, i)
			}
			got, err := DecodeFrame(part)
			if whole := i == 0 || length == len(bundle); whole != (err == nil) || whole && !reflect.DeepEqual(got, frames[i]) {
				t.Fatalf("frame %d of %d bytes: %+v, %v", i, length, got, err)
			}
		}
	}
}

// The messages before the rest are in the same array, and a spare would keep their bodies alive.
func TestRestOfABatchIsNotReused(t *testing.T) {
	var s Spares
	sent := &Batch{Name: "x", Birth: 1, Stream: router.Stream{Opened: 1}, Mode: router.Failover, Messages: []router.Message{{Seq: 1}, {Seq: 2}}}
	in := stream.Inbox{Changed: func(router.Stream, uint64) {}}
	in.Queue((*router.Batch)(decodeSpare(t, &s, sent).(*Batch)))
	in.Finish(router.Steps, []router.Result{{Seq: 1}}, time.Time{})
	rest, _ := in.Finish(router.Steps, []router.Result{{Seq: 2}}, time.Time{})
	if s.KeepBatch(rest); s.Batch() == rest {
		t.Error("it became a spare")
	}
}
