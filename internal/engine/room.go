package engine

import "math"

// Finite is a Store whose disk can fill.
type Finite interface {
	// Room is the bytes of new data that it can take. It is zero or less while the disk is
	// nearly full, and then the store has room only for what it takes to delete.
	Room() int64
}

// Room is the bytes of new data that the site can take, beyond those on their way to the disk.
func (e *Engine) Room() int64 {
	if e.finite == nil {
		return math.MaxInt64
	}
	return e.finite.Room() - int64(e.charged+e.committing)
}
