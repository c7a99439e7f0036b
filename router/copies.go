package router

import (
	"maps"
	"slices"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/internal/limit"
)

// Copies is what a site keeps of batches on their way to one name: those that
// have nowhere to go yet, and those of a flood that await confirmation. The zero
// value is empty.
type Copies struct {
	held         []Held
	floods       map[Stream]*flood
	count, bytes int
}

// Held is a batch that waits for a pointer, or for a pointer's site to return.
type Held struct {
	Batch *Batch
	Since time.Time
}

// flood is one stream's part of Copies.
type flood struct {
	// low is the number below which the sender is known to be done.
	low    uint64
	copies []*floodCopy
	used   time.Time
}

type floodCopy struct {
	id, last uint64
	// batch is nil once every pointer has confirmed. The rest stays, so that the
	// same copy is not flooded again when it comes by another path.
	batch       *Batch
	sent        addmemory.Memory
	unconfirmed addmemory.Memory
}

// Count is the number of messages kept.
func (c *Copies) Count() int { return c.count }

// Size is the bytes kept.
func (c *Copies) Size() int { return c.bytes }

// Empty reports whether nothing is kept, not even the trace of a flood.
func (c *Copies) Empty() bool { return len(c.held) == 0 && len(c.floods) == 0 }

func (c *Copies) charge(b *Batch, sign int) {
	if b != nil {
		c.count += sign * len(b.Messages)
		c.bytes += sign * b.Size()
	}
}

// Hold keeps a batch until Release.
func (c *Copies) Hold(h Held) {
	c.held = append(c.held, h)
	c.charge(h.Batch, +1)
}

// Release removes and returns the held batches, in order.
func (c *Copies) Release() []Held {
	held := c.held
	c.held = nil
	for _, h := range held {
		c.charge(h.Batch, -1)
	}
	return held
}

// Cleared reports whether the sender of a flooded batch is known to be done
// with it.
func (c *Copies) Cleared(b *Batch) bool {
	f := c.floods[b.Stream]
	return f != nil && b.Last() < f.low
}

// Flood returns those of the pointers along which this copy has not yet gone,
// and keeps it until each of them has confirmed.
func (c *Copies) Flood(b *Batch, pointers addmemory.Memory, now time.Time) (fresh addmemory.Memory) {
	f := c.flood(b.Stream, now)
	kept := f.find(b.Copy)
	if kept == nil {
		if len(f.copies) == limit.FloodCopies {
			c.charge(f.copies[0].batch, -1)
			f.copies = slices.Delete(f.copies, 0, 1)
		}
		kept = &floodCopy{id: b.Copy, last: b.Last()}
		f.copies = append(f.copies, kept)
	}
	for _, p := range pointers {
		if !slices.Contains(kept.sent, p) {
			fresh = append(fresh, p)
		}
	}
	if len(fresh) > 0 && kept.batch == nil {
		kept.batch = b
		c.charge(b, +1)
	}
	kept.sent = append(kept.sent, fresh...)
	kept.unconfirmed = append(kept.unconfirmed, fresh...)
	return fresh
}

func (c *Copies) flood(stream Stream, now time.Time) *flood {
	f := c.floods[stream]
	if f == nil {
		if c.floods == nil {
			c.floods = map[Stream]*flood{}
		}
		f = &flood{}
		c.floods[stream] = f
	}
	f.used = now
	return f
}

func (f *flood) find(id uint64) *floodCopy {
	if f == nil {
		return nil
	}
	for _, kept := range slices.Backward(f.copies) {
		if kept.id == id {
			return kept
		}
	}
	return nil
}

// Confirm records that site has the copy, and drops ours if it was the last.
func (c *Copies) Confirm(stream Stream, id uint64, site addmemory.Site) {
	kept := c.floods[stream].find(id)
	if kept == nil {
		return
	}
	kept.unconfirmed = slices.DeleteFunc(kept.unconfirmed, func(p addmemory.Entry) bool { return p.Site == site })
	if len(kept.unconfirmed) == 0 {
		c.charge(kept.batch, -1)
		kept.batch = nil
	}
}

// Unconfirmed is the copies that site has yet to confirm, ready to send to it.
func (c *Copies) Unconfirmed(site addmemory.Site) (batches []*Batch) {
	for _, stream := range slices.SortedFunc(maps.Keys(c.floods), Stream.Compare) {
		for _, kept := range c.floods[stream].copies {
			for _, p := range kept.unconfirmed {
				if p.Site == site {
					batches = append(batches, kept.batch.Follow(p))
				}
			}
		}
	}
	return batches
}

// Clear drops a stream's copies that lie wholly below low. It returns the sites
// to which they had gone, which must be told in turn.
func (c *Copies) Clear(stream Stream, low uint64, now time.Time) (onward []addmemory.Site) {
	c.dropHeld(func(h Held) bool { return h.Batch.Stream == stream && h.Batch.Last() < low })
	f := c.flood(stream, now)
	f.low = max(f.low, low)
	f.copies = slices.DeleteFunc(f.copies, func(kept *floodCopy) bool {
		if kept.last >= low {
			return false
		}
		c.charge(kept.batch, -1)
		for _, p := range kept.sent {
			if !slices.Contains(onward, p.Site) {
				onward = append(onward, p.Site)
			}
		}
		return true
	})
	return onward
}

// Expire drops what has been kept since before cutoff. Its senders, if they
// still care, have sent it again.
func (c *Copies) Expire(cutoff time.Time) {
	c.dropHeld(func(h Held) bool { return h.Since.Before(cutoff) })
	maps.DeleteFunc(c.floods, func(_ Stream, f *flood) bool {
		if !f.used.Before(cutoff) {
			return false
		}
		for _, kept := range f.copies {
			c.charge(kept.batch, -1)
		}
		return true
	})
}

func (c *Copies) dropHeld(drop func(Held) bool) {
	c.held = slices.DeleteFunc(c.held, func(h Held) bool {
		if !drop(h) {
			return false
		}
		c.charge(h.Batch, -1)
		return true
	})
}
