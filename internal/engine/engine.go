package engine

import (
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/wire"
)

// Config is what an engine is told when it starts.
type Config struct {
	Self   directory.Self
	Timing Timing
	Bounds limit.Bounds
	// Seed must be drawn afresh for each start: stream IDs come from it.
	Seed  [32]byte
	Store Store
	// Warn takes what an operator should know, as slog would. It may be nil.
	Warn     func(message string, attributes ...any)
	Loopback Loopback
}

// Loopback takes the outputs that are for the site itself.
type Loopback interface {
	Receive(from addmemory.Site, frame wire.Frame)
	// Answer takes the result of a call numbered OwnCalls or above.
	Answer(Result)
}

// Engine serves the parts of one site. It is for one goroutine at a time.
type Engine struct {
	// Self, Timing and Bounds never change.
	Self   directory.Self
	Timing Timing
	Bounds limit.Bounds
	// Counters are for metrics alone. Any part may add to them, and none decides by them.
	Counters Counters
	// Spares gets back the batches and receipts that have been sent.
	Spares wire.Spares

	store    Store
	finite   Finite
	warn     func(string, ...any)
	loopback Loopback
	random   *rand.Rand
	boot     uint64
	failure  error
	// sharedFailure is that of a read away from the site.
	sharedFailure atomic.Pointer[error]
	pace          pace

	clocks
	schedule
	journal
	outputs
}

// New starts an engine.
func New(cfg Config, now Clock) *Engine {
	e := &Engine{
		Self: cfg.Self, Timing: cfg.Timing, Bounds: cfg.Bounds, Counters: newCounters(),
		store: cfg.Store, warn: cfg.Warn, loopback: cfg.Loopback, random: rand.New(rand.NewChaCha8(cfg.Seed)),
		clocks: clocks{now: now, started: now, anchor: now},
	}
	e.finite, _ = cfg.Store.(Finite)
	e.boot = e.Nonce()
	return e
}

// Boot tells this start of the site from all others.
func (e *Engine) Boot() uint64 { return e.boot }

// Nonce is a random number other than zero.
func (e *Engine) Nonce() uint64 { return max(1, e.random.Uint64()) }

// Jitter is a random wait, up to a limit.
func (e *Engine) Jitter(most time.Duration) time.Duration {
	return time.Duration(e.random.Int64N(int64(most) + 1))
}

// Shuffle puts sites in a random order.
func (e *Engine) Shuffle(sites []addmemory.Site) {
	e.random.Shuffle(len(sites), func(i, j int) { sites[i], sites[j] = sites[j], sites[i] })
}

// Warn tells the operator something.
func (e *Engine) Warn(message string, attributes ...any) {
	if e.warn != nil {
		e.warn(message, attributes...)
	}
}

// Fail stops the site. No task advances afterwards.
func (e *Engine) Fail(err error) {
	if e.failure == nil {
		e.failure = err
	}
}

// Err is the first failure, or nil.
func (e *Engine) Err() error {
	if shared := e.sharedFailure.Load(); shared != nil {
		e.Fail(*shared)
	}
	return e.failure
}

// Reuse empties a list, and keeps its memory.
func Reuse[T any](list []T) []T {
	clear(list)
	return list[:0]
}
