package addmemory_test

import (
	"cmp"
	"math"
	"testing"

	"github.com/fpnode/fpnode/addmemory"
)

func TestCountersCompareByBirthThenEpochThenMoves(t *testing.T) {
	rising := []addmemory.Counter{
		{},
		{Birth: 1, Moves: 1},
		{Birth: 1, Moves: math.MaxUint64},
		{Birth: 1, Epoch: 1},
		{Birth: 1, Epoch: math.MaxUint64, Moves: math.MaxUint64},
		{Birth: 2},
	}
	for i, c := range rising {
		for j, d := range rising {
			if c.Compare(d) != cmp.Compare(i, j) || c.After(d) != (i > j) {
				t.Errorf("%v against %v: Compare is %d and After is %t", c, d, c.Compare(d), c.After(d))
			}
		}
	}
}

func TestNextRaisesOnlyMoves(t *testing.T) {
	got := addmemory.Counter{Birth: 3, Epoch: 2, Moves: 7}.Next()
	if want := (addmemory.Counter{Birth: 3, Epoch: 2, Moves: 8}); got != want {
		t.Errorf("got %v, want %v", got, want)
	}
}
