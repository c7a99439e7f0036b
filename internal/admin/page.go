package admin

import (
	"fmt"
	"iter"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/fpnode/fpnode/transport"
)

// Range is the stretch of a list whose keys follow After. Count bounds the items of a
// page, or the records that one peer reads for its part.
type Range struct {
	After string
	Count int
}

func (r Range) validate() error {
	if r.Count < 1 || r.Count > partRecordsMax {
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
	// End is the key up to which it is complete, or empty if nothing follows.
	End string
}

// list says how the items of one are ordered, measured and merged.
type list[T any] struct {
	key func(T) string
	// weight is what an item counts against pageBytes.
	weight func(T) int
	// outranks chooses between two peers' items for one key. If nil, either will do.
	outranks func(a, b T) bool
}

// cut ends a part at the limits of a page.
func (l list[T]) cut(p part[T], count int) part[T] {
	weight := 0
	for i, item := range p.Items {
		weight += l.weight(item)
		if i == count || i > 0 && weight > pageBytes {
			return part[T]{slices.Delete(p.Items, i, len(p.Items)), l.key(p.Items[i-1])}
		}
	}
	return p
}

// collect is cut for items that are yet to be read. It reads one more than fit.
func (l list[T]) collect(count int, sorted iter.Seq[T]) part[T] {
	var all part[T]
	weight := 0
	for item := range sorted {
		all.Items, weight = append(all.Items, item), weight+l.weight(item)
		if len(all.Items) > count || len(all.Items) > 1 && weight > pageBytes {
			break
		}
	}
	return l.cut(all, count)
}

// firstEnd is the earlier of two ends, where the empty one is never reached.
func firstEnd(a, b string) string {
	if a == "" || b == "" {
		return a + b
	}
	return min(a, b)
}

// merge keeps nothing beyond the end of either part, because the keys in between are not
// known yet.
func (l list[T]) merge(a, b part[T], count int) part[T] {
	merged := part[T]{make([]T, 0, len(a.Items)+len(b.Items)), firstEnd(a.End, b.End)}
	for as, bs := a.Items, b.Items; len(as)+len(bs) > 0; {
		if len(as) == 0 || len(bs) > 0 && l.key(bs[0]) < l.key(as[0]) {
			as, bs = bs, as
		}
		item, key := as[0], l.key(as[0])
		if merged.End != "" && key > merged.End {
			break
		}
		as = as[1:]
		if len(bs) > 0 && l.key(bs[0]) == key {
			if l.outranks != nil && l.outranks(bs[0], item) {
				item = bs[0]
			}
			bs = bs[1:]
		}
		merged.Items = append(merged.Items, item)
	}
	return l.cut(merged, count)
}

// page merges the parts of the given peers. Where it ends is known only once it is full,
// and what a peer has read beyond that is read again for the next. So the peers read in
// rounds, a little at first and then more, and one with few items does not run far ahead.
func (l list[T]) page(s *Service, peers []transport.Member, r Range, fetch func(transport.Member, Range) (part[T], error)) (Page[T], error) {
	var (
		whole       part[T]
		unreachable []string
		records     = max(r.Count/max(len(peers), 1)+1, partRecordsMin)
		after       = map[peer.ID]string{}
	)
	for _, m := range peers {
		after[m.ID] = r.After
	}
	for round := 0; round < pageRounds && len(peers) > 0; round++ {
		reached := map[peer.ID]string{}
		silent := gather(peers,
			func(m transport.Member) (part[T], error) { return fetch(m, Range{after[m.ID], records}) },
			func(m transport.Member, theirs part[T]) {
				whole, reached[m.ID] = l.merge(whole, part[T]{Items: theirs.Items}, r.Count), theirs.End
			})
		if round == 0 {
			unreachable = silent
		}
		for _, m := range peers {
			// One that falls silent later, as all do at the deadline, ends the page where it had got to.
			if _, answered := reached[m.ID]; !answered && round > 0 {
				whole = l.merge(whole, part[T]{End: after[m.ID]}, r.Count)
			}
		}
		after = reached
		peers = slices.DeleteFunc(slices.Clone(peers), func(m transport.Member) bool {
			return firstEnd(after[m.ID], whole.End) == whole.End
		})
		records = min(records*partGrowth, partRecordsMax)
	}
	for _, unfinished := range peers {
		whole = l.merge(whole, part[T]{End: after[unfinished.ID]}, r.Count)
	}
	slices.Sort(unreachable)
	return Page[T]{whole.Items, whole.End, unreachable}, s.Stopped()
}
