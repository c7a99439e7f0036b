package directory_test

import (
	"reflect"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
)

// A registration holds decided facts, so any two agree on each birth.
func born(birth uint64) directory.Registration {
	return directory.Registration{Born: directory.Claim{ID: 100 * birth, Birth: birth, Origin: addmemory.Site(birth)}}
}

func ended(birth uint64) directory.Registration {
	return directory.Registration{Tombstones: []directory.Tombstone{{Birth: birth, Site: addmemory.Site(birth), Lost: birth%2 == 0}}}
}

func merged(parts ...directory.Registration) (r directory.Registration) {
	for _, part := range parts {
		r.Merge(part)
	}
	return r
}

// There are more births than a registration keeps tombstones for.
var anyRegistration = rapid.Custom(func(t *rapid.T) directory.Registration {
	r := born(rapid.Uint64Range(0, 14).Draw(t, "born"))
	for _, birth := range rapid.SliceOfN(rapid.Uint64Range(1, 14), 0, 14).Draw(t, "tombstones") {
		end := ended(birth)
		end.Tombstones[0].Lost = rapid.Bool().Draw(t, "lost")
		end.Tombstones[0].Cleared = end.Tombstones[0].Lost && rapid.Bool().Draw(t, "cleared")
		r.Merge(end)
	}
	return r
})

func TestMergeIsCommutativeAssociativeAndIdempotent(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		a, b, c := anyRegistration.Draw(t, "a"), anyRegistration.Draw(t, "b"), anyRegistration.Draw(t, "c")
		for law, pair := range map[string][2]directory.Registration{
			"commutative": {merged(a, b), merged(b, a)},
			"associative": {merged(merged(a, b), c), merged(a, merged(b, c))},
			"idempotent":  {merged(a, b, b, a), merged(a, b)},
		} {
			if !reflect.DeepEqual(pair[0], pair[1]) {
				t.Fatalf("not %s: %+v differs from %+v", law, pair[0], pair[1])
			}
		}
	})
}

func TestMergeReportsNewsAndLeavesCopiesAlone(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		before, other := anyRegistration.Draw(t, "before"), anyRegistration.Draw(t, "other")
		tombstones, after := slices.Clone(before.Tombstones), before
		if news := after.Merge(other); news == reflect.DeepEqual(before, after) {
			t.Fatalf("Merge reported %t in going from %+v to %+v", news, before, after)
		}
		if !slices.Equal(before.Tombstones, tombstones) {
			t.Fatalf("the tombstones of a copy went from %v to %v", tombstones, before.Tombstones)
		}
	})
}

func TestLiveAndEnded(t *testing.T) {
	for _, c := range []struct {
		name  string
		known directory.Registration
		live  bool
		ended uint64
	}{
		{"never used", merged(), false, 0},
		{"running", born(1), true, 0},
		{"stopped", merged(born(1), ended(1)), false, 1},
		{"used again", merged(ended(1), born(2)), true, 1},
		{"a birth implies the end of earlier ones", born(5), true, 4},
		{"a tombstone overtook its birth", merged(born(1), ended(3)), false, 3},
	} {
		if c.known.Live() != c.live || c.known.Ended() != c.ended {
			t.Errorf("%s: Live is %t and Ended is %d, want %t and %d", c.name, c.known.Live(), c.known.Ended(), c.live, c.ended)
		}
	}
}

func TestOnlyTheNewestTombstonesAreKept(t *testing.T) {
	const births, kept = 20, 8
	var r directory.Registration
	for birth := uint64(1); birth <= births; birth++ {
		r.Merge(ended(birth))
	}
	for birth := uint64(1); birth <= births; birth++ {
		tombstone, found := r.Tombstone(birth)
		if found != (birth > births-kept) || found && tombstone != ended(birth).Tombstones[0] {
			t.Errorf("Tombstone(%d) = %+v, %t", birth, tombstone, found)
		}
	}
}
