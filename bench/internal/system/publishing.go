package system

import (
	"context"

	"github.com/synadia-io/orbit.go/jetstreamext"

	"github.com/fpnode/fpnode/bench/internal/load"
)

// singlePublish is the link for one message at a time, which no batch can speed up.
type singlePublish struct{ *publisher }

func (s singlePublish) Send(_ int, message load.Message, _ bool) error {
	_, err := s.js.Publish(context.Background(), s.subjects[message.To], message.Body)
	return err
}

func (singlePublish) Await(int) error { return nil }

// atomicBatches is the fastest link to a lone server that syncs. A batch shares its
// syncs, where such a server would otherwise sync each message.
type atomicBatches struct {
	*publisher
	open jetstreamext.BatchPublisher
	// commits has the outcome of each slot's batch.
	commits [load.Batches]chan error
}

func (a *atomicBatches) Send(slot int, message load.Message, last bool) (err error) {
	if a.open == nil {
		// By default the first message waits for an ack, behind the batches before it.
		a.open, err = jetstreamext.NewBatchPublisher(a.js, jetstreamext.BatchFlowControl{AckFirst: false})
		if err != nil {
			return err
		}
	}
	if !last {
		return a.open.Add(a.subjects[message.To], message.Body)
	}
	batch, committed := a.open, make(chan error, 1)
	a.open, a.commits[slot] = nil, committed
	// Commit waits for its ack, and the next batch must not.
	go func() {
		_, err := batch.Commit(context.Background(), a.subjects[message.To], message.Body)
		committed <- err
	}()
	return nil
}

func (a *atomicBatches) Await(slot int) error { return <-a.commits[slot] }

// fastBatch is the other way to publish. A whole run is one batch,
// because the server slows down batches that overlap.
type fastBatch struct {
	*publisher
	batch jetstreamext.FastPublisher
	// sequences has each slot's place in the batch, which is stored up to acked.
	sequences []uint64
	acked     uint64
}

// mostPerAck is below the 500 at which the server would narrow the window.
const mostPerAck = 256

func (p *publisher) driveFastBatch(plan load.Plan) (load.Result, error) {
	perAck := min(max(1, plan.InFlight/load.SparseAnswers), mostPerAck)
	batch, err := jetstreamext.NewFastPublisher(p.js, jetstreamext.FastPublishFlowControl{
		Flow: uint16(perAck), MaxOutstandingAcks: uint16(plan.InFlight / perAck), AckTimeout: patience,
	})
	if err != nil {
		return load.Result{}, err
	}
	link := &fastBatch{publisher: p, batch: batch, sequences: make([]uint64, plan.InFlight)}
	result, err := load.Drive(link, plan, p.to, load.Each)
	if err != nil || batch.IsClosed() {
		return result, err
	}
	return result, link.end()
}

func (f *fastBatch) Send(slot int, message load.Message, _ bool) error {
	ack, err := f.batch.Add(f.subjects[message.To], message.Body)
	if err != nil {
		return err
	}
	f.sequences[slot], f.acked = ack.BatchSequence, ack.AckSequence
	return nil
}

// Await has to wait only once the sending is over. Until then Add, whose window is
// the plan's, has waited for the oldest message.
func (f *fastBatch) Await(slot int) error {
	if f.sequences[slot] <= f.acked {
		return nil
	}
	return f.end()
}

func (f *fastBatch) end() error {
	ack, err := f.batch.Close(context.Background())
	if err != nil {
		return err
	}
	f.acked = ack.BatchSize
	return nil
}
