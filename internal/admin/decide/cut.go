package decide

import (
	"time"

	"github.com/fpnode/fpnode/addmemory"
)

// HoldLease is the longest that a peer holds its commits, whatever becomes of the coordinator.
const HoldLease = 600 * time.Millisecond

// Cut is one attempt to take every peer's store at the same moment.
//
// Each peer takes a snapshot, holds its commits and says so. The coordinator then closes the
// cut, and only after that releases them. A hold that was heard of before the close, and still
// stood at its release, stood at the close. So those snapshots are what a power cut at that
// moment would have left, which the protocol survives. No clock takes part in this: the lease
// only bounds what callers wait.
type Cut struct {
	closed     bool
	held, kept map[addmemory.Site]bool
}

// NewCut begins an attempt.
func NewCut() *Cut { return &Cut{held: map[addmemory.Site]bool{}, kept: map[addmemory.Site]bool{}} }

// Held takes a peer's word that it holds its commits.
func (c *Cut) Held(site addmemory.Site) {
	if !c.closed {
		c.held[site] = true
	}
}

// Close is the cut's moment. It must come before any release.
func (c *Cut) Close() { c.closed = true }

// Released takes a peer's answer to its release: whether its hold had lasted.
func (c *Cut) Released(site addmemory.Site, lasted bool) { c.kept[site] = c.closed && lasted }

// Includes reports whether a peer's snapshot is of the cut's moment.
func (c *Cut) Includes(site addmemory.Site) bool { return c.held[site] && c.kept[site] }
