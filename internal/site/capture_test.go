package site_test

import (
	"testing"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/agentrt/host"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/site"
	"github.com/fpnode/fpnode/internal/wire"
)

func (c *cluster) Keep(capture *host.Capture) (uint64, *fault.Error) {
	c.captures = append(c.captures, capture)
	return uint64(len(c.captures)), nil
}

func countFolders(v *host.Volatile) (count int) {
	_ = v.Parts(wire.FolderPart, "", func(string, []byte) bool {
		count++
		return true
	})
	return count
}

func TestALargeMemoryAgentChangesNothingWhileItIsCopied(t *testing.T) {
	c := newCluster(t, 1)
	a := c.peers[0]
	c.call(a, "box", site.Spawn{Spec: agentrt.Spec{Kind: "mailbox", Protect: agentrt.Memory}})
	c.call(a, "box", &site.Send{Body: make([]byte, bounds.LargeBytes)})
	c.stuck = []*host.Run{}
	second := c.begin(a, "box", &site.Send{})
	c.until("the run", func() bool { return len(c.stuck) > 0 })
	c.call(a, "box", site.Capture{Scope: wire.Whole})
	next := c.begin(a, "box", site.Capture{Scope: wire.Whole})

	run := c.stuck[0]
	run.Execute(nil, func() bool { return true })
	c.stuck, a.inputs = nil, append(a.inputs, site.Ran{Run: run})
	third := c.begin(a, "box", &site.Send{})
	c.wait(100 * time.Millisecond)
	first := c.captures[0]
	if first.Volatile.Copy(); !first.Running || !first.Volatile.Shared() || countFolders(first.Volatile) != 2 || len(c.captures) != 1 {
		t.Fatalf("there are %d captures, and the first has %d folders", len(c.captures), countFolders(first.Volatile))
	}

	a.inputs = append(a.inputs, site.Copied{State: first.Volatile})
	second()
	next()
	c.captures[1].Volatile.Copy()
	a.inputs = append(a.inputs, site.Copied{State: c.captures[1].Volatile})
	third()
	if before, after := countFolders(first.Volatile), countFolders(c.captures[1].Volatile); before != 2 || after != 3 {
		t.Fatalf("the copies have %d and %d folders", before, after)
	}
}

func TestACaptureWaitsUntilTheStoreHasEveryStepSoFar(t *testing.T) {
	for _, level := range []agentrt.Protection{agentrt.Disk, agentrt.Guarded, agentrt.Quorum} {
		for lag := range 4 {
			c := newCluster(t, 3)
			a := c.peers[0]
			c.call(a, "x", site.Spawn{Spec: agentrt.Spec{Kind: "counter", Protect: level}})
			birth := c.call(a, "x", site.Locate{}).Agent.Counter.Birth
			c.call(a, "x", &site.Send{})
			c.stuck = []*host.Run{}
			c.begin(a, "x", &site.Send{})
			c.until("the run", func() bool { return len(c.stuck) > 0 })
			c.stuck[0].Execute(nil, func() bool { return true })
			a.inputs = append(a.inputs, site.Ran{Run: c.stuck[0]})
			c.wait(time.Duration(lag) * tick)
			answered := c.begin(a, "x", site.Capture{})
			c.until("the capture", func() bool { return len(c.captures) > 0 })
			total := wire.PartKey{Class: wire.FolderPart, Text: "total"}.StoreKey(wire.PartsPrefix("x", birth))
			if stored := string(a.store.values[string(total)]); stored != "2" {
				t.Fatalf("%d ticks after the second step of a %s agent, it was captured with %s on the disk", lag, level, stored)
			}
			answered()
		}
	}
}
