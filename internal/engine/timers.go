package engine

import (
	"container/heap"
	"time"
)

// timerHeap orders tasks by the time at which they wake. It keeps their positions itself:
// to write one into each task that it moves would cost a cache miss for each.
type timerHeap struct {
	order []timer
	// tasks and positions are indexed by ID, from 1. unused has the IDs that are free.
	tasks     []Task
	positions []int32
	unused    []int32
}

type timer struct {
	wake time.Duration
	id   int32
}

func (h *timerHeap) first() timer { return h.order[0] }

func (h *timerHeap) add(t Task, wake time.Duration) (id int32) {
	if last := len(h.unused) - 1; last >= 0 {
		id, h.unused = h.unused[last], h.unused[:last]
	} else {
		h.tasks, h.positions = append(h.tasks, nil), append(h.positions, 0)
		id = int32(len(h.tasks))
	}
	h.tasks[id-1], h.positions[id-1] = t, int32(len(h.order))
	h.order = append(h.order, timer{id: id})
	h.move(id, wake)
	return id
}

func (h *timerHeap) move(id int32, wake time.Duration) {
	position := int(h.positions[id-1])
	h.order[position].wake = wake
	heap.Fix(h, position)
}

func (h *timerHeap) remove(id int32) (t Task) {
	heap.Remove(h, int(h.positions[id-1]))
	t, h.tasks[id-1] = h.tasks[id-1], nil
	h.unused = append(h.unused, id)
	return t
}

func (h *timerHeap) Len() int           { return len(h.order) }
func (h *timerHeap) Less(i, j int) bool { return h.order[i].wake < h.order[j].wake }

func (h *timerHeap) Swap(i, j int) {
	h.order[i], h.order[j] = h.order[j], h.order[i]
	h.positions[h.order[i].id-1], h.positions[h.order[j].id-1] = int32(i), int32(j)
}

// Push is not used: add appends, which spares boxing the element.
func (h *timerHeap) Push(any) {}

func (h *timerHeap) Pop() any {
	h.order = h.order[:len(h.order)-1]
	return nil
}
