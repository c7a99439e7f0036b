package router_test

import (
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/router"
)

// trail has a pointer to each site, newest first.
func trail(sites ...addmemory.Site) (m addmemory.Memory) {
	for _, site := range sites {
		m = append(m, addmemory.Entry{Site: site, Counter: addmemory.Counter{Birth: 1, Moves: 9 - uint64(site)}})
	}
	return m
}

// floodCopy is the one message numbered id, on one of two streams.
func floodCopy(id uint64) *router.Batch {
	return &router.Batch{Stream: router.Stream{Opened: id % 2}, Copy: id, Messages: []router.Message{{Seq: id, Body: make([]byte, id)}}}
}

func TestCopiesCountWhatTheyKeepAndReturnToZero(t *testing.T) {
	const sites, ids = 3, 6
	anySite, anyID := rapid.IntRange(1, sites), rapid.Uint64Range(1, ids)
	rapid.Check(t, func(t *rapid.T) {
		var c router.Copies
		now := epoch
		t.Repeat(map[string]func(*rapid.T){
			"hold": func(t *rapid.T) { c.Hold(router.Held{Batch: floodCopy(anyID.Draw(t, "id")), Since: now}) },
			"flood": func(t *rapid.T) {
				b, pointers := floodCopy(anyID.Draw(t, "id")), trail(1, 2, 3)[anySite.Draw(t, "from")-1:]
				c.Flood(b, pointers, now)
				if again := c.Flood(b, pointers, now); len(again) > 0 {
					t.Fatalf("copy %d goes twice along %v", b.Copy, again)
				}
			},
			"confirm": func(t *rapid.T) {
				b := floodCopy(anyID.Draw(t, "id"))
				c.Confirm(b.Stream, b.Copy, addmemory.Site(anySite.Draw(t, "site")))
			},
			"clear": func(t *rapid.T) {
				b := floodCopy(anyID.Draw(t, "id"))
				if c.Clear(b.Stream, b.Last()+1, now); !c.Cleared(b) {
					t.Fatalf("copy %d is not cleared", b.Copy)
				}
			},
			"expire": func(*rapid.T) {
				c.Expire(now)
				now = now.Add(time.Second)
			},
			"": func(t *rapid.T) {
				count, size := 0, 0
				for _, h := range c.Release() {
					c.Hold(h)
					count, size = count+1, size+h.Batch.Size()
				}
				seen := map[uint64]bool{}
				for site := range addmemory.Site(sites) {
					for _, b := range c.Unconfirmed(site + 1) {
						if !seen[b.Copy] {
							seen[b.Copy], count, size = true, count+1, size+b.Size()
						}
					}
				}
				if c.Count() != count || c.Size() != size {
					t.Fatalf("%d messages of %d bytes are counted as %d of %d", count, size, c.Count(), c.Size())
				}
			},
		})

		switch rapid.SampledFrom([]string{"confirm", "clear", "expire"}).Draw(t, "ending") {
		case "confirm":
			c.Release()
			for site := range addmemory.Site(sites) {
				for _, b := range c.Unconfirmed(site + 1) {
					c.Confirm(b.Stream, b.Copy, site+1)
				}
			}
		case "clear":
			c.Clear(floodCopy(1).Stream, ids+1, now)
			c.Clear(floodCopy(2).Stream, ids+1, now)
		case "expire":
			if c.Expire(now.Add(time.Second)); !c.Empty() {
				t.Fatal("something outlived the cutoff")
			}
		}
		if c.Count() != 0 || c.Size() != 0 {
			t.Fatalf("%d messages of %d bytes are left", c.Count(), c.Size())
		}
	})
}

func TestAFloodPastItsLimitLosesItsOldestCopy(t *testing.T) {
	var c router.Copies
	for i := range uint64(limit.FloodCopies + 1) {
		c.Flood(floodCopy(2*i), trail(1), epoch)
	}
	if kept := c.Unconfirmed(1); len(kept) != limit.FloodCopies || c.Count() != len(kept) || kept[0].Copy != 2 {
		t.Errorf("%d copies are kept, and %d counted", len(kept), c.Count())
	}
}

func TestClearNamesEachSiteThatGotACopy(t *testing.T) {
	var c router.Copies
	stream := floodCopy(2).Stream
	c.Flood(floodCopy(2), trail(1, 2), epoch)
	c.Flood(floodCopy(4), trail(2), epoch)
	c.Flood(floodCopy(6), trail(3), epoch)
	c.Confirm(stream, 2, 1)
	if onward := c.Clear(stream, 6, epoch); !slices.Equal(onward, []addmemory.Site{1, 2}) || c.Count() != 1 {
		t.Errorf("Clear = %v, and leaves %d messages", onward, c.Count())
	}
}

var epoch = time.Unix(1e9, 0)
