package site_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/site"
	"github.com/fpnode/fpnode/internal/wire"
)

const importedFolders = 32

// importOf is a lister of some pieces, with a dead letter. Its file fails at a folder, if it has that.
func importOf(level agentrt.Protection, failsAt int) site.Import {
	next := 0
	return site.Import{
		Spec: agentrt.Spec{Kind: "lister", Protect: level}, Letters: []wire.Letter{{Agent: "y"}},
		Parts: func(budget *engine.Budget, add func(string, []byte)) bool {
			for ; next < importedFolders && *budget > 0; next++ {
				contents := make([]byte, 4<<10)
				if budget.Spend(len(contents)); next == failsAt {
					contents = nil
				}
				add(fmt.Sprintf("f%02d", next), contents)
			}
			return next == importedFolders
		},
	}
}

// try is call for a request that may fail.
func (c *cluster) try(p *peer, name string, op site.Operation) engine.Result {
	c.t.Helper()
	c.begin(p, name, op)
	call := c.calls
	c.until("an answer", func() bool { return c.results[call].Call != 0 })
	return c.results[call]
}

func (c *cluster) letters() (count int) {
	for _, p := range c.peers {
		from, to := p.store.span(wire.LetterPrefix)
		count += to - from
	}
	return count
}

// wholeOrAbsent reports which of these x is. If it is absent, its name must be free.
func (c *cluster) wholeOrAbsent(level agentrt.Protection, when string) (whole bool) {
	c.t.Helper()
	b := c.peers[1]
	// This finishes any claim that the import has left.
	spawned := c.try(b, "x", site.Spawn{Spec: agentrt.Spec{Kind: "lister", Protect: agentrt.Memory}})
	folders := string(c.call(b, "x", &site.Send{}).Reply)
	c.wait(time.Second)
	whole = spawned.Fault != nil
	switch staged := c.peers[0].store.parts("x"); {
	case whole && (spawned.Fault.Code != fault.NameTaken || folders != fmt.Sprint(importedFolders) || c.letters() != 1):
		c.t.Fatalf("%s: the spawn gave %v, and there are %s folders and %d letters", when, spawned.Fault, folders, c.letters())
	case !whole && (folders != "0" || staged > 0 || c.letters() > 0 && level != agentrt.Memory):
		c.t.Fatalf("%s: the name is free, but there are %s folders, %d parts and %d letters", when, folders, staged, c.letters())
	}
	return whole
}

func TestAnImportThatIsCutShortAtAnyMomentIsWholeOrAbsent(t *testing.T) {
	for _, level := range []agentrt.Protection{agentrt.Memory, agentrt.Disk, agentrt.Guarded, agentrt.Quorum} {
		for _, crash := range []bool{true, false} {
			wholes := 0
			for ticks, done := 0, false; !done; ticks++ {
				c := newCluster(t, 3)
				a := c.peers[0]
				c.call(a, "other", site.Spawn{Spec: agentrt.Spec{Kind: "echo"}})
				c.begin(a, "x", importOf(level, -1))
				call, when := c.calls, fmt.Sprintf("%s, crash %v after %d ticks", level, crash, ticks)
				c.wait(time.Duration(ticks) * tick)
				if done = c.results[call].Call != 0; crash {
					c.start(a)
				} else {
					a.inputs = append(a.inputs, site.Cancel{Call: call, Name: "x"})
				}
				c.wait(time.Second)
				whole, result := c.wholeOrAbsent(level, when), c.results[call]
				certain := result.Call != 0 && (result.Fault == nil || result.Fault.Code != fault.OutcomeUnknown)
				if lost := crash && level == agentrt.Memory; certain && !lost && whole != (result.Fault == nil) {
					t.Fatalf("%s: the import gave %v, and whole is %v", when, result.Fault, whole)
				}
				if whole {
					wholes++
				}
				if c.most.commit > 2*bounds.PieceBytes || c.most.turn > 3*bounds.PieceBytes {
					t.Fatalf("%s: a site did too much at once: %+v", when, c.most)
				}
			}
			if wholes == 0 && (level != agentrt.Memory || !crash) {
				t.Errorf("%s never started", level)
			}
		}
	}
}

func TestAnImportWhoseFileFailsLeavesNothing(t *testing.T) {
	for _, level := range []agentrt.Protection{agentrt.Memory, agentrt.Disk, agentrt.Quorum} {
		c := newCluster(t, 3)
		if err := c.try(c.peers[0], "x", importOf(level, importedFolders-1)).Fault; err == nil || err.Code != fault.Unavailable {
			t.Fatalf("the import gave %v", err)
		}
		if c.letters() > 0 || c.wholeOrAbsent(level, string(level)) {
			t.Fatal("something was imported")
		}
	}
}

func TestOneOfTwoImportsAndASpawnWinsTheName(t *testing.T) {
	for ticks := range 24 {
		c := newCluster(t, 3)
		c.call(c.peers[0], "other", site.Spawn{Spec: agentrt.Spec{Kind: "echo"}})
		c.begin(c.peers[0], "x", importOf(agentrt.Disk, -1))
		c.wait(time.Duration(ticks) * tick)
		c.begin(c.peers[ticks%2], "x", importOf(agentrt.Quorum, -1))
		c.begin(c.peers[2], "x", site.Spawn{Spec: agentrt.Spec{Kind: "lister"}})
		c.until("three answers", func() bool { return len(c.results) == 4 })
		var want []string
		for i, folders := range []int{importedFolders, importedFolders, 0} {
			if err := c.results[uint64(2+i)].Fault; err == nil {
				want = append(want, fmt.Sprint(folders))
			} else if err.Code != fault.NameTaken {
				t.Fatalf("after %d ticks, a loser got %v", ticks, err)
			}
		}
		if got := string(c.call(c.peers[1], "x", &site.Send{}).Reply); len(want) != 1 || got != want[0] {
			t.Fatalf("after %d ticks, the winners have %q folders, and the agent %s", ticks, want, got)
		}
	}
}

func TestAnImportThatIsCutShortLeavesALostAgentLost(t *testing.T) {
	for _, crash := range []bool{true, false} {
		c := newCluster(t, 3)
		a, b, host := c.peers[0], c.peers[1], c.peers[2]
		c.call(host, "x", site.Spawn{Spec: agentrt.Spec{Kind: "lister", Protect: agentrt.Memory}})
		c.start(host)
		c.wait(time.Second)
		message := func() *fault.Error {
			return c.try(b, "x", &site.Send{Spawn: agentrt.Spec{Kind: "lister", Protect: agentrt.Disk}}).Fault
		}
		lost := message()
		if lost == nil || lost.Code != fault.AgentLost {
			t.Fatalf("before the import, a message gave %v", lost)
		}
		if crash {
			c.begin(a, "x", importOf(agentrt.Disk, -1))
			c.until("the first piece", func() bool { return a.store.parts("x") > 0 })
			c.start(a)
		}
		// After a crash, this also finishes the claim that was left.
		if c.try(a, "x", importOf(agentrt.Disk, importedFolders-1)).Fault == nil {
			t.Fatal("a file that fails was imported")
		}
		c.wait(time.Second)
		if err := message(); err == nil || *err != *lost {
			t.Fatalf("crash %v: a message with a kind gave %v, not %v", crash, err, lost)
		}
		c.call(a, "x", importOf(agentrt.Disk, -1))
		if got := string(c.call(b, "x", &site.Send{}).Reply); got != fmt.Sprint(importedFolders) {
			t.Fatalf("crash %v: the next import gave an agent of %s folders", crash, got)
		}
	}
}
