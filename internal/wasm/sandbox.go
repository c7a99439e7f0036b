package wasm

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/fpnode/fpnode/internal/limit"
)

// Sandbox is what the modules of one peer share: the time for a step, the memory
// for those that run, and the instances that wait for another.
type Sandbox struct {
	stepTime       time.Duration
	running, grown *semaphore.Weighted
	compilers      *semaphore.Weighted

	mu sync.Mutex
	// idle has those beyond the one that each module keeps, the oldest first.
	idle      []*instance
	idleBytes int
}

// NewSandbox returns a sandbox that stops a step a little before the timeout at
// which the peer would abandon its goroutine.
func NewSandbox(stepTimeout time.Duration) *Sandbox {
	return &Sandbox{
		stepTime:  stepTimeout / 10 * 9,
		running:   semaphore.NewWeighted(limit.RunningBytes),
		grown:     semaphore.NewWeighted(limit.GrownBytes),
		compilers: semaphore.NewWeighted(limit.Compilers),
	}
}

var errBusy = errors.New("the peer's other guests left no memory for this one in time; try again")

// await takes bytes from a budget, within the call's time.
func (c *call) await(budget *semaphore.Weighted, bytes int64) error {
	if budget.TryAcquire(bytes) {
		return nil
	}
	ctx, cancel := context.WithTimeout(c.module.ctx, c.deadline-uptime())
	defer cancel()
	if budget.Acquire(ctx, bytes) != nil {
		return errBusy
	}
	c.seen = uptime()
	return nil
}

// admit reserves the memory with which a call starts. Call leave unless it fails.
func (c *call) admit(bytes int) error {
	c.reserved = int64(bytes) + limit.GuestSpareBytes
	return c.await(c.module.sandbox.running, c.reserved)
}

// afford makes the call hold so many bytes in all, or stops it.
func (c *call) afford(bytes int64) {
	if more := bytes - c.reserved - c.grown; more > 0 {
		if err := c.await(c.module.sandbox.grown, more); err != nil {
			c.stop(err)
		}
		c.grown += more
	}
}

func (c *call) leave() {
	c.module.sandbox.running.Release(c.reserved)
	if c.grown > 0 {
		c.module.sandbox.grown.Release(c.grown)
	}
}

// take returns an idle instance of a module, or nil.
func (s *Sandbox) take(m *Module) *instance {
	if in := m.own.Swap(nil); in != nil {
		return in
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for i, in := range slices.Backward(s.idle) {
		if in.module == m {
			return s.remove(i)
		}
	}
	return nil
}

func (s *Sandbox) remove(i int) *instance {
	in := s.idle[i]
	s.idle, s.idleBytes = slices.Delete(s.idle, i, i+1), s.idleBytes-cap(in.memory.whole)
	return in
}

// retire keeps an instance for a later step, if its memory is still of a size that
// such a step reserves.
func (s *Sandbox) retire(in *instance) {
	in.memory.call = nil
	m, size := in.module, cap(in.memory.whole)
	if !m.resettable || size > m.snapshot.size+limit.GuestSpareBytes {
		in.close()
		return
	}
	if size <= m.mostOwnBytes() && m.own.CompareAndSwap(nil, in) {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.idle, s.idleBytes = append(s.idle, in), s.idleBytes+size
	for len(s.idle) > limit.IdleInstances || s.idleBytes > limit.IdleInstanceBytes {
		s.remove(0).close()
	}
}
