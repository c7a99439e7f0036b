package tests

import (
	"slices"
	"testing"
)

func TestEveryPeerLeavesInTurnAndNoProtectedAgentNotices(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 4)
	originals := slices.Clone(c.peers)
	flow := &traffic{cluster: c, callers: map[*peer]*caller{}}
	var sleepers []string
	for i, level := range []string{"guarded", "quorum"} {
		p := originals[i]
		flow.targets = append(flow.targets, target{
			p.spawnProtected(level+"-box", spec{Kind: "mailbox", Protect: level}).Name,
			p.spawnProtected(level+"-total", spec{Kind: "counter", Protect: level}).Name,
		})
		sleepers = append(sleepers, p.spawnProtected(level+"-sleeper", spec{Kind: "counter", Protect: level}).Name)
	}
	sleepers = append(sleepers, originals[2].spawnProtected("pinned", spec{Kind: "counter", Protect: "quorum", Witnesses: []string{"p0"}}).Name)
	for _, name := range sleepers {
		originals[3].expectReply(name, "1", 1)
	}
	flow.resume(originals...)

	for _, old := range originals {
		flow.resume(c.grow(1)...)
		c.awaitMembership()
		flow.pause(old)
		old.fpnode("drain", "--leave").succeeds()
		old.awaitExit(0)
		// The duties were handed over before the peer left, not mended afterwards.
		for _, name := range append(flow.names(), sleepers...) {
			if g := c.live()[0].group(name); len(g.copies()) != 2 || slices.Contains(g.copies(), old.name) {
				t.Errorf("%s has left, and the group is %+v", old, g)
			}
		}
		flow.awaitProgress(c.live()...)
	}
	c.live()[0].expectTotals(sleepers, 1)
	flow.verify()
}

func TestWitnessCannotLeaveUntilAnotherPeerCanTakeItsPlace(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 3)
	host, witness := c.peers[0], c.peers[2]
	host.spawnProtected("count", quorumCounter)
	host.expectReply("count", "1", 1)
	c.awaitGroup("count")
	witness.fpnode("drain", "--leave").fails(1, "conflict", `"count"`, "add a peer")
	witness.expectReply("count", "1", 2)

	newcomer := c.grow(1)[0]
	c.awaitMembership()
	witness.fpnode("drain", "--leave").succeeds()
	witness.awaitExit(0)
	// The newcomer is now half of the only majority.
	host.kill()
	newcomer.expectReply("count", "1", 3)
}
