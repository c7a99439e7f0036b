package wire

import (
	"github.com/fpnode/fpnode/internal/spare"
	"github.com/fpnode/fpnode/router"
)

// Spares keeps batches and receipts for reuse. With many agents each message has one of each
// at both its ends, and collecting them would cost more than routing them. The zero value is
// empty. It is for one goroutine at a time.
type Spares struct {
	batches spare.List[router.Batch]
	// messages is the room in those batches.
	messages int
	receipts spare.List[router.Receipt]
	// results is for the next receipt that is decoded.
	results []router.Result
}

// spareMessages bounds the receipts, and the messages that the batches have room for.
const spareMessages = 8192

// Batch is exclusive and has no messages. Its other fields are to be overwritten.
func (s *Spares) Batch() *router.Batch {
	b := s.batches.Take()
	s.messages -= cap(b.Messages)
	b.Exclusive = true
	return b
}

// Receipt is zero.
func (s *Spares) Receipt() *router.Receipt { return s.receipts.Take() }

// KeepBatch takes a batch that its holder is done with, unless another may still have it.
func (s *Spares) KeepBatch(b *router.Batch) {
	if room := cap(b.Messages); b.Exclusive && room > 0 && s.messages+room <= spareMessages {
		clear(b.Messages)
		// The next is mostly from the same sender, and decoding then needs no new string.
		*b = router.Batch{From: b.From, Messages: b.Messages[:0]}
		s.batches.Put(b, spareMessages)
		s.messages += room
	}
}

// KeepReceipt takes a receipt that has been sent or read. Its results may be in use elsewhere.
func (s *Spares) KeepReceipt(r *router.Receipt) {
	*r = router.Receipt{}
	s.receipts.Put(r, spareMessages)
}

// KeepResults takes those of a decoded receipt that has been read.
func (s *Spares) KeepResults(results []router.Result) {
	if cap(results) <= spareMessages {
		clear(results)
		s.results = results[:0]
	}
}

// Decode is DecodeFrame into a spare, if the frame is of a type that has them.
func (s *Spares) Decode(b []byte) (Frame, error) {
	switch {
	case len(b) > 0 && b[0] == batchNumber:
		return decodeInto(b, (*Batch)(s.Batch()))
	case len(b) > 0 && b[0] == receiptNumber:
		r := s.Receipt()
		r.Results, s.results = s.results, nil
		return decodeInto(b, (*Receipt)(r))
	default:
		return DecodeFrame(b)
	}
}
