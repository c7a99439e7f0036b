package registry

import (
	"slices"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/internal/replica/protect"
)

// detectFork is told of a stay. If that and the one known here may be on two sides of a
// fork, it has the lower told of the higher. Both sides report to every registrar,
// so they meet there, if nowhere else.
func (n *Entry) detectFork(stays addmemory.Memory) {
	if len(stays) == 0 {
		return
	}
	theirs := stays[0].Counter
	if theirs.Branch == n.NewestStay().Branch || theirs.Birth != n.stored.Tables.Birth() {
		return
	}
	known := n.Whereabouts()
	if len(known) == 0 {
		return
	}
	lower, higher := known[0], stays[0]
	if lower.Counter.After(higher.Counter) {
		lower, higher = higher, lower
	}
	diverged := n.mayHaveForked() && !protect.Descends(higher.Counter, lower.Counter)
	forked := diverged || protect.Overrules(higher.Counter, lower.Counter)
	knowsAlready := lower.Site == n.engine.Self.Site || lower.Site == higher.Site || n.warned == lower.Counter
	if forked && !knowsAlready {
		n.warned = lower.Counter
		n.Publish(lower.Site)
	}
}

// forwardEnd passes an agent's end along some pointers. They may lead to the other side
// of a fork, or to a copy that was taken for lost.
func (n *Entry) forwardEnd(trail addmemory.Memory) {
	tombstone, ended := n.Tombstone(trail.Newest().Birth)
	if !ended || len(trail) == 0 {
		return
	}
	next := trail[0]
	knowsAlready := next.Site == tombstone.Site || slices.Contains(n.stored.Others, next.Site)
	mayRunOn := tombstone.Lost || n.mayHaveForked() || next.Counter.Branch != 0
	if mayRunOn && !knowsAlready {
		n.Publish(next.Site)
	}
}
