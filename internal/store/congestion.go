package store

import (
	"sync/atomic"

	"github.com/fpnode/fpnode/internal/engine"
)

var _ engine.Congestible = (*Store)(nil)

// congestion tells how near Pebble is to stalling every write, which it does when memtables
// fill faster than they are flushed.
type congestion struct {
	flushing atomic.Bool
	// written is the bytes committed since that flush began.
	written atomic.Uint64
}

func (c *congestion) beginFlush() {
	c.written.Store(0)
	c.flushing.Store(true)
}

// Congested implements engine.Congestible.
func (s *Store) Congested() bool {
	return s.congestion.flushing.Load() && s.congestion.written.Load() > s.space.memtable/2
}
