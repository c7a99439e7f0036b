package addmemory

import (
	"cmp"
	"fmt"
)

// Site identifies a peer. Zero is no site.
type Site uint64

// Counter is the paper's mobility counter: the time of an agent's stay at a
// site. Each value belongs to one stay. Zero is before every stay.
type Counter struct {
	// Birth tells apart the agents that have had one name.
	Birth uint64
	// Epoch rises when an agent goes on from somewhere other than the end of
	// its last move, and fences whatever that move left behind.
	Epoch uint64
	// Branch orders the takeovers that reach one epoch, as they can on the two
	// sides of a partition. It is zero until the first.
	Branch uint64
	// Moves rises by one with each move.
	Moves uint64
}

// Compare orders counters by birth, then epoch and branch, then moves.
func (c Counter) Compare(d Counter) int {
	switch {
	case c.Birth != d.Birth:
		return cmp.Compare(c.Birth, d.Birth)
	case c.Epoch != d.Epoch:
		return cmp.Compare(c.Epoch, d.Epoch)
	case c.Branch != d.Branch:
		return cmp.Compare(c.Branch, d.Branch)
	default:
		return cmp.Compare(c.Moves, d.Moves)
	}
}

// After reports whether c is later than d.
func (c Counter) After(d Counter) bool { return c.Compare(d) > 0 }

// Next is the counter after one more move.
func (c Counter) Next() Counter {
	c.Moves++
	return c
}

func (c Counter) String() string { return fmt.Sprintf("%d.%d.%d", c.Birth, c.Epoch, c.Moves) }
