package stream

// fifo is a queue whose only item takes no memory of its own, since with many agents most
// queues have just one. The zero value is empty, and only that may be copied.
type fifo[T any] struct {
	items []T
	lone  [1]T
}

func (q *fifo[T]) push(item T) {
	switch len(q.items) {
	case 0:
		q.lone[0] = item
		q.items = q.lone[:]
	case 1:
		q.items = append(q.items, item)
		clear(q.lone[:])
	default:
		q.items = append(q.items, item)
	}
}

func (q *fifo[T]) pop() {
	clear(q.items[:1])
	q.items = q.items[1:]
}
