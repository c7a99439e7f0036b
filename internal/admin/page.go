package admin

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/fpnode/fpnode/transport"
)

// Range selects at most Count items of a list, whose keys follow After.
type Range struct {
	After string
	Count int
}

func (r Range) validate() error {
	if r.Count < 1 || r.Count > MaxPageItems {
		return fmt.Errorf("cannot list %d items", r.Count)
	}
	return nil
}

// Page is a stretch of a list that is spread over the peers.
type Page[T any] struct {
	Items []T
	// Next is the After of the page that follows, or empty.
	Next string
	// Unreachable names the peers that did not answer, whose items are missing.
	Unreachable []string
}

// part is the start of what one or more peers have of a Range, in order of key.
type part[T any] struct {
	Items []T
	More  bool
}

// list says how the items of one are ordered, measured and merged.
type list[T any] struct {
	key func(T) string
	// weight is what an item counts against pageBytes.
	weight func(T) int
	// outranks chooses between two peers' items for one key. If nil, either will do.
	outranks func(a, b T) bool
}

func (l list[T]) sort(items []T) {
	slices.SortFunc(items, func(a, b T) int { return cmp.Compare(l.key(a), l.key(b)) })
}

// cut ends sorted items at the limits of a page.
func (l list[T]) cut(items []T, count int) part[T] {
	weight := 0
	for i, item := range items {
		weight += l.weight(item)
		if i == count || i > 0 && weight > pageBytes {
			return part[T]{Items: slices.Delete(items, i, len(items)), More: true}
		}
	}
	return part[T]{Items: items}
}

// end is the last key of a part that has more, or else empty.
func (l list[T]) end(p part[T]) string {
	if !p.More || len(p.Items) == 0 {
		return ""
	}
	return l.key(p.Items[len(p.Items)-1])
}

// firstEnd is the earlier of two ends, where the empty one is never reached.
func firstEnd(a, b string) string {
	if a == "" || b == "" {
		return a + b
	}
	return min(a, b)
}

// merge keeps nothing beyond the end of a part that has more, because the keys in
// between are not known yet.
func (l list[T]) merge(a, b part[T], count int) part[T] {
	items := slices.Concat(a.Items, b.Items)
	if end := firstEnd(l.end(a), l.end(b)); end != "" {
		items = slices.DeleteFunc(items, func(item T) bool { return l.key(item) > end })
	}
	l.sort(items)
	distinct := items[:0]
	for _, item := range items {
		switch last := len(distinct) - 1; {
		case last < 0 || l.key(distinct[last]) != l.key(item):
			distinct = append(distinct, item)
		case l.outranks != nil && l.outranks(item, distinct[last]):
			distinct[last] = item
		}
	}
	merged := l.cut(distinct, count)
	merged.More = merged.More || a.More || b.More
	return merged
}

// page merges the parts of the given peers.
func (l list[T]) page(s *Service, peers []transport.Member, count int, fetch func(transport.Member) (part[T], error)) (Page[T], error) {
	var whole part[T]
	unreachable := gather(peers, fetch, func(_ transport.Member, theirs part[T]) { whole = l.merge(whole, theirs, count) })
	return Page[T]{whole.Items, l.end(whole), unreachable}, s.Stopped()
}
