package main

import (
	"slices"

	"github.com/fpnode/fpnode/node"
)

// listing is a page of a list that is gathered from every peer, or the whole of one.
type listing[T any] struct {
	items       []T
	next        string
	unreachable []string
}

// allPages reads a whole list, and warns if it may be incomplete.
func allPages[T any](fetch func(node.Page) (listing[T], error)) (listing[T], error) {
	all, err := spinning("listing", func() (listing[T], error) {
		all := listing[T]{items: []T{}}
		for page := (node.Page{}); ; {
			list, err := fetch(page)
			all.items = append(all.items, list.items...)
			all.unreachable = slices.Compact(slices.Sorted(slices.Values(append(all.unreachable, list.unreachable...))))
			if page.Cursor = list.next; err != nil || list.next == "" {
				return all, err
			}
		}
	})
	if err == nil {
		warnUnreachable(all.unreachable)
	}
	return all, err
}
