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
	keeper, err := nodes[1].roster.Load().Find("a")
	check(t, err)
	ctx, cancel := withDeadline(t.Context())
	defer cancel()
	for name, want := range map[string]fault.Code{"sound": fault.Conflict, "absent": fault.NotFound} {
		_, err := nodes[1].admin.Restart(ctx, keeper, name)
		wantFault(t, err, want, name)
	}
}
