package wasm

import (
	"bytes"
	"slices"

	"github.com/fpnode/fpnode/internal/limit"
)

// memory backs an instance's linear memory, so that growth is paid for before it
// is allocated, and a step's writes can be undone.
type memory struct {
	// whole is the card table and then the guest's part. Its spare capacity is zero.
	whole []byte
	// call is the one under way.
	call *call
	// resetTo, unless zero, is the size that the next Reallocate gives, whatever it
	// is asked for. It is the only way to make wazero's memory smaller.
	resetTo int
}

// guest is the memory as the guest sees it. Whoever writes to it must mark that.
func (m *memory) guest() []byte { return m.whole[cardTableBytes:] }

// Reallocate ends the call instead of refusing, so that whether memory.grow
// succeeds never depends on what else the peer is running.
func (m *memory) Reallocate(asked uint64) []byte {
	c := m.call
	most := limit.GuestMemoryBytes
	if c.step == nil {
		most = limit.GuestStartBytes
	}
	if m.resetTo != 0 {
		asked = uint64(m.resetTo)
	} else if asked > uint64(cardTableBytes+most) {
		c.stopf("the guest's memory would grow past the limit of %d MiB", most>>20)
	}
	size := int(asked)
	if size > cap(m.whole) {
		// Doubling keeps the copies few, and stops first at what costs nothing more.
		room := min(max(size, 2*len(m.whole)), cardTableBytes+most)
		if int64(size) <= c.reserved {
			room = min(room, int(c.reserved))
		}
		c.afford(int64(room))
		m.whole = append(make([]byte, 0, room), m.whole...)
	}
	m.whole = m.whole[:size]
	return m.whole[:size:size]
}

// Free leaves the bytes to the garbage collector.
func (m *memory) Free() {}

// mark sets the cards of a range of the guest's part.
func (m *memory) mark(start, end int) {
	for ; start < end; start += cardBytes - start%cardBytes {
		m.whole[start/cardBytes] = 1
	}
}

func (m *memory) markAll() { m.mark(0, len(m.guest())) }

// image is a copy of a guest's memory, in chunks. A chunk of zeros is nil.
type image [][]byte

const chunkBytes = 16 << 10

func (m *memory) save() (saved image) {
	zeros := make([]byte, chunkBytes)
	for chunk := range slices.Chunk(m.guest(), chunkBytes) {
		if bytes.Equal(chunk, zeros) {
			chunk = nil
		}
		saved = append(saved, bytes.Clone(chunk))
	}
	return saved
}

// restore makes all that is marked as it is in the image, or zero beyond that.
func (m *memory) restore(saved image) {
	guest := m.guest()
	cards := m.whole[:len(guest)/cardBytes]
	for card := 0; ; {
		clean := bytes.IndexByte(cards[card:], 1)
		if clean < 0 {
			return
		}
		card += clean
		start := card * cardBytes
		for ; card < len(cards) && cards[card] != 0; card++ {
			cards[card] = 0
		}
		saved.copyTo(guest, start, min(card*cardBytes+markReach, len(guest)))
	}
}

func (saved image) copyTo(guest []byte, start, end int) {
	for start < end {
		chunk, offset := start/chunkBytes, start%chunkBytes
		part := guest[start:min(end, start-offset+chunkBytes)]
		if chunk < len(saved) && saved[chunk] != nil {
			copy(part, saved[chunk][offset:])
		} else {
			clear(part)
		}
		start += len(part)
	}
}
