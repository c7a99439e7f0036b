// Package load has the sending loops that drive every system.
package load

import (
	"cmp"
	"context"
	"crypto/rand"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// Link carries messages to a receiver, and brings confirmations back.
type Link interface {
	// Send starts a message. If confirm is set, an Await of its slot will follow.
	// Slots are below Plan.InFlight.
	Send(slot int, message Message, confirm bool) error
	// Await returns once the receiver has handled the message in the slot.
	Await(slot int) error
}

// Plan describes a run.
type Plan struct {
	Bytes    int
	InFlight int
	Duration time.Duration
}

// Confirm says which messages a receiver answers.
type Confirm int

const (
	// Each is for a system that has receipts.
	Each Confirm = iota
	// Sparsely is for one that has none. Its window is kept by a few answers, each
	// of which stands for all the messages before it.
	Sparsely
	// InBatches is for one that commits a batch as a whole, and answers its last message.
	InBatches
)

const (
	// SparseAnswers is how many answers a full window asks for, under Sparsely.
	SparseAnswers = 16
	// Batches is how many make a full window, under InBatches.
	Batches = 4
	// MostInFlight is as many calls as a peer lets one agent have.
	MostInFlight = 32768
	// timedPerWindow keeps the clock's cost out of a throughput.
	timedPerWindow = 64
)

// stride is how many messages one answer stands for.
func (c Confirm) stride(inFlight int) int {
	switch c {
	case Sparsely:
		return max(1, inFlight/SparseAnswers)
	case InBatches:
		return max(1, inFlight/Batches)
	default:
		return 1
	}
}

// Result is what a run did.
type Result struct {
	// Count is of messages, or of whatever else was timed.
	Count   uint64
	Elapsed time.Duration
	// P50 and P99 are of the time from a send until the sender saw it confirmed.
	P50, P99 time.Duration
}

// PerSecond is the run's rate.
func (r Result) PerSecond() float64 { return float64(r.Count) / r.Elapsed.Seconds() }

// Body returns bytes that no layer can compress.
func Body(size int) []byte {
	body := make([]byte, size)
	_, _ = rand.Read(body) // It never fails.
	return body
}

// Drive keeps the window full for the plan's duration, and then lets it empty.
// The time ends with the last confirmation.
func Drive(link Link, plan Plan, to Receivers, confirm Confirm) (Result, error) {
	stride := confirm.stride(plan.InFlight)
	var (
		script    = to.script(plan.Bytes)
		next      int
		slots     = plan.InFlight / stride
		timeEvery = max(1, slots/timedPerWindow)
		sentAt    = make([]time.Time, slots)
		latencies []time.Duration
		over      atomic.Bool
	)
	start := time.Now()
	defer time.AfterFunc(plan.Duration, func() { over.Store(true) }).Stop()

	sent, confirmed := 0, 0
	for sent == 0 || confirmed < sent || !over.Load() {
		if sent == 0 || sent-confirmed < slots && !over.Load() {
			slot := sent % slots
			if slot%timeEvery == 0 {
				sentAt[slot] = time.Now()
			}
			for i := range stride {
				if err := link.Send(slot, script[next], i == stride-1); err != nil {
					return Result{}, err
				}
				if next++; next == len(script) {
					next = 0
				}
			}
			sent++
		} else if confirmed < sent {
			slot := confirmed % slots
			if err := link.Await(slot); err != nil {
				return Result{}, err
			}
			if slot%timeEvery == 0 {
				latencies = append(latencies, time.Since(sentAt[slot]))
			}
			confirmed++
		}
	}
	return summarise(sent*stride, time.Since(start), latencies), nil
}

// Callers is Drive for a system whose calls block: each place in the window is a
// goroutine, which makes one call after another.
func Callers(plan Plan, to Receivers, call func(Message) error) (Result, error) {
	var (
		script    = to.script(plan.Bytes)
		latencies = make([][]time.Duration, plan.InFlight)
		failures  = make([]error, plan.InFlight)
		taken     atomic.Int64
		callers   sync.WaitGroup
	)
	start := time.Now()
	for i := range plan.InFlight {
		callers.Go(func() {
			for began := time.Now(); failures[i] == nil; {
				failures[i] = call(script[int(taken.Add(1)-1)%len(script)])
				ended := time.Now()
				latencies[i], began = append(latencies[i], ended.Sub(began)), ended
				if ended.Sub(start) >= plan.Duration {
					return
				}
			}
		})
	}
	callers.Wait()
	return summarise(int(taken.Load()), time.Since(start), slices.Concat(latencies...)), cmp.Or(failures...)
}

// InParallel does the work for each index from first up to end, so many at once, until one fails.
func InParallel(atOnce, first, end int, work func(index int) error) error {
	ctx, stop := context.WithCancelCause(context.Background())
	var taken atomic.Int64
	var workers sync.WaitGroup
	for range min(atOnce, end-first) {
		workers.Go(func() {
			for ctx.Err() == nil {
				index := first + int(taken.Add(1)) - 1
				if index >= end {
					return
				}
				if err := work(index); err != nil {
					stop(err)
				}
			}
		})
	}
	workers.Wait()
	defer stop(nil)
	return context.Cause(ctx)
}

// Repeat times one call after another, for the duration and at least so often.
func Repeat(duration time.Duration, least int, call func() error) (Result, error) {
	var latencies []time.Duration
	start := time.Now()
	for len(latencies) < max(1, least) || time.Since(start) < duration {
		began := time.Now()
		if err := call(); err != nil {
			return Result{}, err
		}
		latencies = append(latencies, time.Since(began))
	}
	return summarise(len(latencies), time.Since(start), latencies), nil
}

func summarise(count int, elapsed time.Duration, latencies []time.Duration) Result {
	slices.Sort(latencies)
	rank := func(share float64) time.Duration {
		return latencies[int(math.Ceil(share*float64(len(latencies))))-1]
	}
	return Result{Count: uint64(count), Elapsed: elapsed, P50: rank(0.50), P99: rank(0.99)}
}
