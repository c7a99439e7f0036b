package node

import (
	"testing"

	"github.com/fpnode/fpnode/fault"
)

// The group can change between the search for its replicas and the order.
func TestKeeperReportsWhyItRestartedNothing(t *testing.T) {
	t.Parallel()
	nodes := cluster(t, nil, "a", "b", "c")
	spawn(t, nodes[0], "sound", Spec{Kind: "counter", Protect: Quorum})
	keeper, err := nodes[1].roster.Load().find("a")
	check(t, err)
	for name, want := range map[string]fault.Code{"sound": fault.Conflict, "absent": fault.NotFound} {
		outcome, err := request[restart](t.Context(), nodes[1], keeper, question{Order: recoverOrder, Only: name, Wait: DefaultWait})
		if err != nil || outcome.Fault == nil || outcome.Fault.Code != want {
			t.Errorf("the order to recover %q gave %+v, %v; want %s", name, outcome, err, want)
		}
	}
}
