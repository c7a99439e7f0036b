package wire

import (
	"testing"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/router"
)

// BenchmarkLoneMessage encodes and decodes all that one message and its receipt need.
func BenchmarkLoneMessage(b *testing.B) {
	stream, stay := router.Stream{Opened: 1 << 60, Nonce: 1 << 63}, addmemory.Counter{Birth: 1}
	batch := &Batch{
		Name: "agent-1234", Birth: 1, Stream: stream, Origin: 1 << 63, From: "peer", Low: 500, Mode: router.Failover,
		Messages: []router.Message{{Seq: 500, Body: make([]byte, 128)}}, Known: stay, Followed: stay, Hops: 1,
	}
	receipt := &Receipt{Stream: stream, Results: []router.Result{{Seq: 500}}, Hops: 1}
	var s Spares
	var buf []byte
	cross := func(f Frame) Frame {
		buf = AppendFrame(buf[:0], f)
		got, err := s.Decode(buf)
		if err != nil {
			b.Fatal(err)
		}
		return got
	}
	for b.Loop() {
		s.KeepBatch((*router.Batch)(cross(batch).(*Batch)))
		r := cross(receipt).(*Receipt)
		s.KeepResults(r.Results)
		s.KeepReceipt((*router.Receipt)(r))
	}
}
