package protect

import (
	"slices"
	"testing"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
)

type sites = []addmemory.Site

const memorySize = 3

// first is a stay at site 1, with 2, 3 and 4 as its memory.
func first(size int, pinned ...addmemory.Site) Stay {
	claim := directory.Claim{Birth: 1, Origin: 1, Backups: sites{2, 3, 4}}
	return First(Policy{Size: size, Pinned: pinned}, claim.Initial(memorySize))
}

func soundBut(unsound addmemory.Site) func(addmemory.Site) bool {
	return func(site addmemory.Site) bool { return site != unsound }
}

func TestWindowSlides(t *testing.T) {
	all := soundBut(0)
	for _, c := range []struct {
		name  string
		stay  Stay
		group sites
	}{
		{"the newest backups are the first witnesses", first(2), sites{1, 2, 3}},
		{"a pin displaces the oldest backup", first(2, 9), sites{1, 2, 9}},
		{"a pinned backup counts once", first(2, 2), sites{1, 3, 2}},
		{"a pinned origin is no witness of its own", first(2, 1), sites{1, 2, 3}},
		{"a move drops the oldest", first(2).Moved(5, memorySize, all), sites{5, 1, 2}},
		{"a move drops an unsound witness first", first(2).Moved(5, memorySize, soundBut(2)), sites{5, 1, 3}},
		{"a move to a witness drops nobody", first(2).Moved(3, memorySize, all), sites{3, 1, 2}},
		{"a pin stays even if unsound", first(2, 9).Moved(5, memorySize, soundBut(9)), sites{5, 1, 9}},
		{"a pin outlasts a visit", first(2, 9).Moved(9, memorySize, all).Moved(5, memorySize, all).Moved(6, memorySize, all), sites{6, 5, 9}},
		{"a recruit is the newest", first(2).Replaced(2, 5, memorySize), sites{1, 5, 3}},
		{"a witness can go without one", first(2).Replaced(2, 0, memorySize), sites{1, 3}},
		{"a replaced pin pins no more", first(2, 9).Replaced(9, 5, memorySize).Moved(6, memorySize, all), sites{6, 1, 5}},
	} {
		if got := c.stay.Group(); !slices.Equal(got, c.group) {
			t.Errorf("%s: the group is %v, want %v", c.name, got, c.group)
		}
	}
}

func TestOnlyAStrangerCostsAVirtualVisit(t *testing.T) {
	stay := first(2)
	if next := stay.Replaced(2, 4, memorySize); next.Counter != stay.Counter.Next() || !slices.Equal(next.Memory, stay.Memory) {
		t.Errorf("recruiting from the memory gave %v with %v", next.Counter, next.Memory)
	}
	next := stay.Replaced(2, 5, memorySize)
	visit := addmemory.Entry{Site: 5, Counter: stay.Counter.Next()}
	if next.Memory[0] != visit || next.Memory.Has(2) || next.Counter != visit.Counter.Next() || next.Parent != stay.Counter {
		t.Errorf("recruiting a stranger gave %v after %v, with %v", next.Counter, next.Parent, next.Memory)
	}
}

func TestDescends(t *testing.T) {
	stay := first(2)
	moved := stay.Moved(5, memorySize, soundBut(0))
	taken, rival := stay.takenOver(Ballot{1, 2}, 2, memorySize), stay.takenOver(Ballot{1, 3}, 3, memorySize)
	for _, c := range []struct {
		name           string
		later, earlier Stay
		want           bool
	}{
		{"a move", moved, stay, true},
		{"a takeover", taken, stay, true},
		{"a takeover and a move", taken.Renewed(), stay, true},
		{"a takeover that missed a move", taken, moved, false},
		{"rival takeovers", rival, taken, false},
		{"two takeovers, which counters cannot show", taken.takenOver(Ballot{1, 3}, 3, memorySize), stay, false},
	} {
		if !c.later.Counter.After(c.earlier.Counter) || Descends(c.later.Counter, c.earlier.Counter) != c.want {
			t.Errorf("%s: want %+v after %+v, and Descends to be %v", c.name, c.later.Counter, c.earlier.Counter, c.want)
		}
	}
}

func TestOverrules(t *testing.T) {
	force := func(s Stay, site addmemory.Site) Stay {
		b := Ballot{1, site}
		next := s.takenOver(b, site, memorySize)
		next.Counter = forcedBy(b, s.Counter, next.Counter)
		return next
	}
	twice := func(s Stay) Stay {
		return s.takenOver(Ballot{1, 1}, 1, memorySize).takenOver(Ballot{1, 3}, 3, memorySize)
	}
	stay := first(2)
	forced := force(stay, 2)
	for _, c := range []struct {
		name           string
		later, earlier Stay
		want           bool
	}{
		{"takeovers", twice(stay), stay, false},
		{"a forced takeover", forced, twice(stay), true},
		{"takeovers after a forced one", twice(forced), forced, false},
		{"a rival forced takeover", twice(force(stay, 3)), forced, true},
		{"a rival from another stay", twice(force(stay.Renewed(), 2)), forced, true},
		{"a second forced takeover", force(forced, 3), forced, true},
	} {
		if !c.later.Counter.After(c.earlier.Counter) || Overrules(c.later.Counter, c.earlier.Counter) != c.want {
			t.Errorf("%s: want %+v after %+v, and Overrules to be %v", c.name, c.later.Counter, c.earlier.Counter, c.want)
		}
	}
}
