// Package spare keeps values for reuse. Unlike a sync.Pool it does the same in every run, so
// the simulator can replay a fault in that reuse.
package spare

// List is for one goroutine at a time. The zero value is empty.
type List[T any] struct{ values []*T }

// Take gives the value that was put last, as it was then, or else a new one.
func (l *List[T]) Take() (v *T) {
	last := len(l.values) - 1
	if last < 0 {
		return new(T)
	}
	v, l.values[last], l.values = l.values[last], nil, l.values[:last]
	return v
}

// Put keeps a value, unless the list has so many already.
func (l *List[T]) Put(v *T, most int) {
	if len(l.values) < most {
		l.values = append(l.values, v)
	}
}
