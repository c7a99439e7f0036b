package stream

import (
	"cmp"
	"container/heap"
)

// UnsortedKeys gathers keys in any order, and gives them up oldest first. No call takes long,
// as one sort of a million would. The zero value is empty.
type UnsortedKeys struct{ heap keyHeap }

// Add takes a key.
func (u *UnsortedKeys) Add(key string, keyed *Keyed) {
	u.heap = append(u.heap, datedKey{keyed.At.UnixNano(), key, keyed})
	heap.Fix(&u.heap, len(u.heap)-1)
}

// MoveOldest sets that key in keys, and reports whether there was one.
func (u *UnsortedKeys) MoveOldest(keys *Keys) bool {
	if len(u.heap) == 0 {
		return false
	}
	keys.Set(u.heap[0].key, *u.heap[0].keyed)
	heap.Pop(&u.heap)
	return true
}

type datedKey struct {
	at    int64
	key   string
	keyed *Keyed
}

type keyHeap []datedKey

func (h keyHeap) Len() int      { return len(h) }
func (h keyHeap) Swap(i, j int) { h[i], h[j] = h[j], h[i] }

func (h keyHeap) Less(i, j int) bool {
	if h[i].at != h[j].at {
		return h[i].at < h[j].at
	}
	return cmp.Less(h[i].key, h[j].key)
}

// Push is not used: Add appends, which spares boxing the element.
func (*keyHeap) Push(any) {}

func (h *keyHeap) Pop() any {
	*h = (*h)[:len(*h)-1]
	return nil
}
