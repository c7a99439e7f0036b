package node

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/admin"
	"github.com/fpnode/fpnode/internal/membership"
)

func wantHealthy(t *testing.T, r Report, agents int) {
	t.Helper()
	if r.Agents != agents || len(r.Violations) > 0 || len(r.Unreachable) > 0 {
		t.Fatalf("got %+v, want %d agents and no complaint", r, agents)
	}
}

func TestCheckReadsPastOnePage(t *testing.T) {
	const names, spawners = maxPageItems + 1, 512
	n := start(t, Config{})
	errs := make([]error, spawners)
	var spawning sync.WaitGroup
	for first := range spawners {
		spawning.Go(func() {
			for i := first; i < names && errs[first] == nil; i += spawners {
				_, errs[first] = n.Spawn(t.Context(), fmt.Sprint("x", i), Spec{Kind: "echo"})
			}
		})
	}
	spawning.Wait()
	check(t, errors.Join(errs...))

	report, err := n.Check(t.Context(), "")
	check(t, err)
	wantHealthy(t, report, names)
}

// With N=1 each peer stores only some of the names, so their pages end apart.
func TestCheckJudgesEachNameOnceAcrossUnevenPages(t *testing.T) {
	const names = 30
	a := start(t, Config{Name: "a", Redundancy: 1})
	for _, name := range []string{"b", "c", "d"} {
		start(t, Config{Name: name, Join: a.Ticket()})
	}
	for i := range names {
		spawn(t, a, fmt.Sprint("x", i), Spec{Kind: "echo", On: string("aaabbcd"[i%7])})
	}
	for _, size := range []int{1, 2, 7, names} {
		service := *a.admin
		service.CheckPage = size
		r, err := service.Check(t.Context(), "")
		if err != nil || r.Agents != names || len(r.Violations)+len(r.Unreachable) > 0 {
			t.Fatalf("pages of %d gave %+v, %v; want %d agents and no complaint", size, r, err, names)
		}
	}
}

func TestCheckOfOneName(t *testing.T) {
	n := start(t, Config{})
	for _, name := range []string{"cart", "cart/42", "gone"} {
		spawn(t, n, name, Spec{Kind: "echo"})
	}
	check(t, n.Stop(t.Context(), "gone"))
	for name, agents := range map[string]int{"": 2, "cart": 1, "gone": 0} {
		report, err := n.Check(t.Context(), name)
		check(t, err)
		wantHealthy(t, report, agents)
	}
	_, err := n.Check(t.Context(), "car")
	wantFault(t, err, fault.UnknownAgent, `"car"`)
	_, err = n.Check(t.Context(), "..")
	wantFault(t, err, fault.Invalid, "name")
}

// lagging is a peer that hears of no new member.
type lagging struct {
	admin.Local
	members *membership.Table
}

func (l lagging) Members() *membership.Table { return l.members }

func TestCheckListsAHostThatItHasNotHeardOf(t *testing.T) {
	a := start(t, Config{Name: "a"})
	before := *a.admin
	before.Local = lagging{a.admin.Local, a.roster.Load()}
	b := start(t, Config{Name: "b", Join: a.Ticket()})
	spawn(t, a, "x", Spec{Kind: "echo", On: "b"})

	unnamed := before.Members().Name(membership.SiteOf(b.transport.Self().ID))
	eventually(t, "the records are read at rest", func() bool {
		r, err := before.Check(t.Context(), "")
		if err != nil || len(r.Violations) > 0 || !slices.Equal(r.Unreachable, []string{unnamed}) {
			t.Fatalf("got %+v, %v; want no violation and b unreachable", r, err)
		}
		return r.Changing == 0
	})
}
