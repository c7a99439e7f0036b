package race

import (
	"encoding/binary"
	"reflect"
	"slices"
)

// id stands for a value in a catalogue.
type id uint32

// catalogue numbers distinct values, from zero.
type catalogue[T any] struct {
	values []T
	ids    map[string]id
	key    []byte
}

// intern numbers a value that identity tells from all others.
func (c *catalogue[T]) intern(value T, identity ...any) id {
	c.key = c.key[:0]
	for _, x := range identity {
		if x != nil {
			c.key = fingerprint(c.key, reflect.ValueOf(x))
		}
	}
	return c.number(value)
}

func (c *catalogue[T]) number(value T) id {
	found, known := c.ids[string(c.key)]
	if !known {
		if c.ids == nil {
			c.ids = map[string]id{}
		}
		found = id(len(c.values))
		c.values, c.ids[string(c.key)] = append(c.values, value), found
	}
	return found
}

// set is a set of ids. Equal sets are equal numbers, and zero is the empty one.
type set id

type sets struct {
	catalogue[[]id]
	unions map[[2]set]set
}

func newSets() *sets {
	s := &sets{unions: map[[2]set]set{}}
	s.of()
	return s
}

// of may reorder its arguments.
func (s *sets) of(members ...id) set {
	slices.Sort(members)
	members, s.key = slices.Compact(members), s.key[:0]
	for _, member := range members {
		s.key = binary.AppendUvarint(s.key, uint64(member))
	}
	if found, known := s.ids[string(s.key)]; known {
		return set(found)
	}
	return set(s.number(slices.Clone(members)))
}

func (s *sets) members(x set) []id { return s.values[x] }

func (s *sets) union(x, y set) set {
	if x == y || x == 0 || y == 0 {
		return max(x, y)
	}
	union, known := s.unions[[2]set{x, y}]
	if !known {
		union = s.of(slices.Concat(s.members(x), s.members(y))...)
		s.unions[[2]set{x, y}] = union
	}
	return union
}
