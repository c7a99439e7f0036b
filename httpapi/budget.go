package httpapi

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/fpnode/fpnode/internal/wait"
)

// budget bounds the memory of large answers that their clients have yet to read.
// Room is made by cutting off the readers that have stalled.
type budget struct {
	// first admits one waiter at a time to look for room, in order of arrival.
	first chan struct{}

	mu   sync.Mutex
	used int
	// writing has the claims whose answers are going out, the longest stalled first.
	writing []*claim
}

// claim is one answer's share of the budget. The budget's lock guards it.
type claim struct {
	size int
	// cut makes the answer's write fail.
	cut      func() error
	progress time.Time
}

func newBudget() *budget { return &budget{first: make(chan struct{}, 1)} }

// tryClaim is for an answer that can be built again later. It is nil if there is no room.
func (b *budget) tryClaim(size int) *claim {
	b.mu.Lock()
	defer b.mu.Unlock()
	if !b.makeRoom(size, unreadPageBytes, stallWait) {
		return nil
	}
	b.used += size
	return &claim{size: size}
}

// awaitClaim repeats tryClaim. It is nil if the context ends first.
func (b *budget) awaitClaim(ctx context.Context, size int) *claim {
	select {
	case b.first <- struct{}{}:
		defer func() { <-b.first }()
	case <-ctx.Done():
		return nil
	}
	for ctx.Err() == nil {
		if c := b.tryClaim(size); c != nil {
			return c
		}
		wait.Sleep(ctx, roomPoll)
	}
	return nil
}

// forceClaim is for a reply, which cannot be built again. It has a higher limit,
// at which the slowest readers are cut off however briefly they have stalled.
func (b *budget) forceClaim(size int) *claim {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.makeRoom(size, unreadPageBytes, stallWait)
	b.makeRoom(size, unreadBytes, 0)
	b.used += size
	return &claim{size: size}
}

func (b *budget) makeRoom(size, limit int, patience time.Duration) (made bool) {
	// An answer above the limit fits when it is alone.
	for b.used > 0 && b.used+size > limit {
		if len(b.writing) == 0 || time.Since(b.writing[0].progress) < patience {
			return false
		}
		stalled := b.writing[0]
		b.unlist(stalled)
		// Behind a program's own middleware a write may have no deadline to set.
		if stalled.cut() == nil {
			b.used -= stalled.size
			stalled.size = 0
		}
	}
	return true
}

// begin says that an answer starts to go out. The budget may call cut until release.
func (b *budget) begin(c *claim, cut func() error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	c.cut, c.progress = cut, time.Now()
	b.writing = append(b.writing, c)
}

// advance says that the client has taken more of its answer.
func (b *budget) advance(c *claim) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.unlist(c) {
		c.progress = time.Now()
		b.writing = append(b.writing, c)
	}
}

func (b *budget) release(c *claim) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.unlist(c)
	b.used -= c.size
}

func (b *budget) unlist(c *claim) (listed bool) {
	i := slices.Index(b.writing, c)
	if i >= 0 {
		b.writing = slices.Delete(b.writing, i, i+1)
	}
	return i >= 0
}
