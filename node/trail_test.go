package node

import (
	"reflect"
	"slices"
	"testing"

	"github.com/fpnode/fpnode/fault"
)

func TestATrailHasEveryPeersTablesAndOutlivesTheHost(t *testing.T) {
	t.Parallel()
	nodes := cluster(t, nil, "a", "b", "c")
	trail := func(name string) Trail {
		t.Helper()
		trail, err := nodes[0].Trail(t.Context(), name)
		check(t, err)
		return trail
	}
	spawn(t, nodes[0], "x", Spec{Kind: "counter"})
	moved, err := nodes[0].Move(t.Context(), "x", "c")
	check(t, err)
	eventually(t, "the trail is the peers' own tables", func() bool {
		want := Trail{Agent: &moved}
		for _, n := range nodes {
			tables, err := n.Tables("x")
			check(t, err)
			want.Sites = append(want.Sites, SiteTables{n.Info().Name, tables})
		}
		return reflect.DeepEqual(trail("x"), want)
	})

	spawn(t, nodes[0], "q", Spec{Kind: "counter", Protect: Quorum})
	eventually(t, "the witnesses show", func() bool {
		agent := trail("q").Agent
		return agent != nil && agent.Host == "a" && slices.Equal(slices.Sorted(slices.Values(agent.Witnesses)), []string{"b", "c"})
	})
	check(t, nodes[0].Stop(t.Context(), "q"))
	eventually(t, "the stopped agent has gone", func() bool { return trail("q").Agent == nil })

	if never := trail("never"); !reflect.DeepEqual(never, Trail{Sites: []SiteTables{}}) {
		t.Errorf("an unused name has the trail %+v", never)
	}
	_, err = nodes[0].Trail(t.Context(), "..")
	wantFault(t, err, fault.Invalid, "name")

	check(t, nodes[2].Close())
	if cut := trail("x"); !reflect.DeepEqual(cut.Agent, &moved) || len(cut.Sites) != 2 || !slices.Equal(cut.Unreachable, []string{"c"}) {
		t.Errorf("without its host, the trail is %+v, to %+v", cut, cut.Agent)
	}
}
