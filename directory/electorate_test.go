package directory_test

import (
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
)

type sites = []addmemory.Site

func electorateOf(n int, memberships ...sites) directory.Electorate {
	var views []directory.View
	for _, members := range memberships {
		views = append(views, directory.NewView(members, nil))
	}
	return directory.NewElectorate("x", views, n)
}

func among(voters sites) func(addmemory.Site) bool {
	return func(s addmemory.Site) bool { return slices.Contains(voters, s) }
}

func TestViewIDFollowsHistoryNotOrder(t *testing.T) {
	view := directory.NewView(sites{3, 1, 2}, sites{5, 4})
	if same := directory.NewView(sites{1, 2, 3}, sites{4, 5}); same.ID != view.ID {
		t.Errorf("the order of the arguments changed the ID from %x to %x", view.ID, same.ID)
	}
	for what, other := range map[string]directory.View{
		"a join":               directory.NewView(sites{1, 2, 3, 6}, sites{4, 5}),
		"a departure":          directory.NewView(sites{1, 2}, sites{3, 4, 5}),
		"a join and departure": directory.NewView(sites{1, 2, 3}, sites{4, 5, 6}),
	} {
		if other.ID == view.ID {
			t.Errorf("%s left the ID unchanged", what)
		}
	}
	if !view.Has(1) || !view.Has(3) || view.Has(4) {
		t.Errorf("Has is wrong for the members %v", view.Members)
	}
}

// With N=3 and at most five members, every member is a registrar.
func TestMajority(t *testing.T) {
	for _, c := range []struct {
		name   string
		views  []sites
		voters sites
		want   bool
	}{
		{"a lone peer", []sites{{1}}, sites{1}, true},
		{"nobody", []sites{{1}}, nil, false},
		{"one of two", []sites{{1, 2}}, sites{1}, false},
		{"two of four", []sites{{1, 2, 3, 4}}, sites{1, 2}, false},
		{"three of five", []sites{{1, 2, 3, 4, 5}}, sites{1, 3, 5}, true},
		{"strangers do not count", []sites{{1, 2, 3}}, sites{1, 8, 9}, false},
		{"newcomers cannot outvote the old view", []sites{{1}, {1, 2, 3, 4, 5}}, sites{2, 3, 4, 5}, false},
		{"nor can the old view decide alone", []sites{{1}, {1, 2, 3, 4, 5}}, sites{1, 2}, false},
		{"a majority of both views", []sites{{1}, {1, 2, 3, 4, 5}}, sites{1, 2, 3}, true},
		{"a view in between counts", []sites{{1}, {1, 2}, {1, 2, 3, 4, 5}}, sites{1, 3, 4}, false},
		{"a view whose majority has left may have decided anything", []sites{{1, 2, 3}, {3, 4, 5}}, sites{3, 4, 5}, false},
		{"all that remain of an old view", []sites{{1, 2}, {2, 3, 4}}, sites{2, 3}, true},
		{"those who left do not vote", []sites{{1, 2, 3}, {3, 4, 5}}, sites{1, 2, 4, 5}, false},
	} {
		if got := electorateOf(3, c.views...).Majority(among(c.voters)); got != c.want {
			t.Errorf("%s: Majority of %v in %v is %t", c.name, c.voters, c.views, got)
		}
	}
}

// A peer that has not heard of a join and one that has must not both decide
// without a voter in common.
func TestMajoritiesBeforeAndDuringAJoinIntersect(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		n, members := rapid.IntRange(1, 3).Draw(t, "n"), anyMembers.Draw(t, "members")
		old := members[:rapid.IntRange(1, len(members)).Draw(t, "old")]
		side := rapid.Permutation(members).Draw(t, "order")
		cut := rapid.IntRange(0, len(side)).Draw(t, "cut")
		if electorateOf(n, old).Majority(among(side[:cut])) && electorateOf(n, old, members).Majority(among(side[cut:])) {
			t.Fatalf("%v and %v are both majorities", side[:cut], side[cut:])
		}
	})
}

func TestElectorateIsEveryViewsRegistrarsThatAreStillMembers(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		everyone := anyMembers.Draw(t, "members")
		old := everyone[:rapid.IntRange(1, len(everyone)).Draw(t, "old")]
		current := everyone[rapid.IntRange(0, len(everyone)-1).Draw(t, "left"):]
		was, is := directory.Registrars("x", old, 2), directory.Registrars("x", current, 2)
		e := electorateOf(2, old, current)
		if !slices.Equal(e.Current(), is) || e.Changed() == slices.Equal(was, is) {
			t.Fatalf("from %v to %v: Current is %v and Changed is %t", was, is, e.Current(), e.Changed())
		}
		count := 0
		for _, s := range everyone {
			want := slices.Contains(current, s) && slices.Contains(slices.Concat(was, is), s)
			if e.Includes(s) != want {
				t.Fatalf("from %v to %v: Includes(%d) is %t", was, is, s, !want)
			}
			if want {
				count++
			}
		}
		if len(e.Sites) != count {
			t.Fatalf("%v should list %d sites, each once", e.Sites, count)
		}
	})
}
