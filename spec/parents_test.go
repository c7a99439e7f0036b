package spec_test

import (
	"testing"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/spec"
)

// spawned is an agent on site 1 with the backups 2 to 4, once those and its registrars know.
func spawned(sites int, registrars ...addmemory.Site) *spec.Snapshot {
	const n = 3
	claim := directory.Claim{Birth: 1, Origin: 1, Backups: []addmemory.Site{2, 3, 4}}
	s := &spec.Snapshot{N: n, Initial: claim.Initial(n), Registrars: registrars, Sites: make([]spec.Site, sites)}
	for i := range s.Sites {
		s.Sites[i].ID = addmemory.Site(i + 1)
	}
	s.Sites[0].Create(directory.Self{Site: 1, N: n}, claim)
	for _, id := range append(claim.Backups, registrars...) {
		s.Sites[id-1].ReceiveInform(directory.Self{Site: id, N: n}, s.Initial)
	}
	return s
}

func TestARegistrarCountsOnlyIfItKnowsTheWay(t *testing.T) {
	small := func() *spec.Snapshot { return spawned(5, 1, 2, 3, 4, 5) }
	large := func() *spec.Snapshot { return spawned(10, 6, 7, 8, 9, 10) }
	for name, test := range map[string]struct {
		snapshot *spec.Snapshot
		// pointers says how many each of some sites keeps.
		pointers map[addmemory.Site]int
		want     string
		first    addmemory.Site
	}{
		"all register":           {snapshot: small()},
		"some register":          {snapshot: large()},
		"one has too few":        {small(), map[addmemory.Site]int{5: 2}, "n-parents", 5},
		"one has none":           {small(), map[addmemory.Site]int{5: 0}, "reachable", 5},
		"a stranger's too few":   {large(), map[addmemory.Site]int{6: 0, 7: 0, 8: 0}, "n-parents", 5},
		"a stranger has nothing": {large(), map[addmemory.Site]int{6: 0, 7: 0, 8: 0, 9: 0, 10: 0}, "reachable", 5},
	} {
		for id, count := range test.pointers {
			site := &test.snapshot.Sites[id-1]
			site.Loc = site.Loc[:count]
		}
		for _, invariant := range spec.Invariants {
			switch v := invariant.Check(test.snapshot); {
			case invariant.Name == test.want && (v == nil || v.Sites[0] != test.first):
				t.Errorf("%s: got %v, want %s at site %d", name, v, test.want, test.first)
			case test.want == "" && v != nil:
				t.Errorf("%s: %v", name, v)
			}
		}
	}
}
