package wasm

import (
	"github.com/fpnode/fpnode/internal/limit"
)

// memory backs an instance's linear memory, so that growth is paid for before it
// is allocated.
type memory struct {
	bytes []byte
	// call is the one under way.
	call *call
	// resetTo, unless zero, is the size that the next Reallocate gives, whatever it
	// is asked for. It is the only way to make wazero's memory smaller.
	resetTo int
}

// Reallocate ends the call instead of refusing, so that whether memory.grow
// succeeds never depends on what else the peer is running.
func (m *memory) Reallocate(asked uint64) []byte {
	c := m.call
	most := uint64(limit.GuestMemoryBytes)
	if c.step == nil {
		most = limit.GuestStartBytes
	}
	if m.resetTo != 0 {
		asked = uint64(m.resetTo)
	} else if asked > most {
		c.stopf("the guest's memory would grow past the limit of %d MiB", most>>20)
	}
	size, was := int(asked), len(m.bytes)
	switch {
	case size > cap(m.bytes) || m.bytes == nil:
		// Doubling keeps the copies few, and stops first at what costs nothing more.
		room := min(max(size, 2*was), int(most))
		if int64(size) <= c.reserved {
			room = min(room, int(c.reserved))
		}
		c.afford(int64(room))
		m.bytes = append(make([]byte, 0, room), m.bytes...)[:size]
	case size > was:
		// An earlier step may have used this part.
		m.bytes = m.bytes[:size]
		clear(m.bytes[was:])
	default:
		m.bytes = m.bytes[:size]
	}
	return m.bytes[:size:size]
}

// Free leaves the bytes to the garbage collector.
func (m *memory) Free() {}
