package directory_test

import (
	"fmt"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
)

var anyMembers = rapid.SliceOfNDistinct(
	rapid.Map(rapid.Uint64Min(1), func(s uint64) addmemory.Site { return addmemory.Site(s) }), 1, 20, rapid.ID)

// sitesUpTo is the sites 1 to n.
func sitesUpTo(n int) []addmemory.Site {
	sites := make([]addmemory.Site, n)
	for i := range sites {
		sites[i] = addmemory.Site(i + 1)
	}
	return sites
}

func without(sites []addmemory.Site, gone addmemory.Site) []addmemory.Site {
	return slices.DeleteFunc(slices.Clone(sites), func(s addmemory.Site) bool { return s == gone })
}

// Peers of different versions must rank alike, so these values never change.
func TestRankingIsPinned(t *testing.T) {
	for name, want := range map[string][]addmemory.Site{
		"x":       {8, 7, 10, 1, 3},
		"cart/42": {3, 2, 7, 5, 10},
		"cart/43": {7, 3, 6, 1, 5},
		"café":    {1, 10, 6, 5, 7},
	} {
		if got := directory.Registrars(name, sitesUpTo(10), 3); !slices.Equal(got, want) {
			t.Errorf("the registrars of %q are %v, want %v", name, got, want)
		}
	}
}

func TestRegistrarsAreTheBest2NMinus1OrAll(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		name, members, n := rapid.String().Draw(t, "name"), anyMembers.Draw(t, "members"), rapid.IntRange(1, 6).Draw(t, "n")
		all := directory.Rank(name, members, len(members))
		if !slices.Equal(slices.Sorted(slices.Values(all)), slices.Sorted(slices.Values(members))) {
			t.Fatalf("the full ranking %v is not a permutation of %v", all, members)
		}
		shuffled := rapid.Permutation(members).Draw(t, "order")
		if got, want := directory.Registrars(name, shuffled, n), all[:min(2*n-1, len(all))]; !slices.Equal(got, want) {
			t.Fatalf("got %v, want %v", got, want)
		}
	})
}

func TestRankOfNoneIsEmpty(t *testing.T) {
	if got := slices.Concat(directory.Rank("x", nil, 3), directory.Rank("x", sitesUpTo(3), 0)); len(got) != 0 {
		t.Errorf("got %v", got)
	}
}

func TestOneMemberLeavingLeavesTheOthersInOrder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		name, members := rapid.String().Draw(t, "name"), anyMembers.Draw(t, "members")
		gone := rapid.SampledFrom(members).Draw(t, "gone")
		kept := without(directory.Registrars(name, members, 3), gone)
		after := directory.Registrars(name, without(members, gone), 3)
		if len(after) > len(kept)+1 || len(after) < len(kept) || !slices.Equal(after[:len(kept)], kept) {
			t.Fatalf("the registrars became %v, want %v and at most one more", after, kept)
		}
	})
}

// Consecutive sites and similar names are the hardest case for a weak hash.
func TestNamesSpreadEvenlyAtEveryRank(t *testing.T) {
	const names, members = 20000, 10
	var load [5][members]int
	for i := range names {
		for rank, site := range directory.Registrars(fmt.Sprint("cart/", i), sitesUpTo(members), 3) {
			load[rank][site-1]++
		}
	}
	const fair = names / members
	for rank, counts := range load {
		if slices.Min(counts[:]) < fair*9/10 || slices.Max(counts[:]) > fair*11/10 {
			t.Errorf("rank %d is spread %v, want each within a tenth of %d", rank, counts, fair)
		}
	}
}
