package node

import (
	"bytes"
	"fmt"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
)

// shelf keeps enough folders to be large, and replies with how many messages it has had.
func shelf(step *agentrt.Step, msg agentrt.Message) error {
	const folders, size = 40, 8 << 10
	count, _ := strconv.Atoi(string(step.Get("count")))
	for i := range folders {
		name, contents := fmt.Sprint("folder ", i), bytes.Repeat([]byte{byte(i)}, size)
		if count == 0 {
			step.Put(name, contents)
		} else if !bytes.Equal(step.Get(name), contents) {
			return agentrt.Reject(fmt.Errorf("%s is damaged", name))
		}
	}
	if count == 0 {
		step.After("later", time.Hour, nil)
	}
	step.Put("count", []byte(strconv.Itoa(count+1)))
	step.Reply([]byte(strconv.Itoa(count + 1)))
	return nil
}

func TestALargeAgentGoesFromEachLevelToEachOther(t *testing.T) {
	t.Parallel()
	nodes := cluster(t, agentrt.Kinds{"shelf": shelf}, "a", "b", "c")
	host, caller := nodes[0], nodes[1]
	spawn(t, host, "x", Spec{Kind: "shelf"})
	wantReply(t, caller, "x", "", "1", WithKey("first"))
	levels := []Protection{Memory, Guarded, Memory, Quorum, Disk, Guarded, Quorum, Guarded, Disk, Quorum, Memory, Disk, Quorum, Quorum}
	for i, level := range levels {
		agent, err := caller.Protect(t.Context(), "x", Level{Protect: level})
		check(t, err)
		if copies := len(agent.Guards) + len(agent.Witnesses); agent.Protect != level || (copies == 2) != level.Replicated() {
			t.Fatalf("asked for %s, and got %+v", level, agent)
		}
		wantReply(t, caller, "x", "", strconv.Itoa(i+2))
		wantReply(t, caller, "x", "", "1", WithKey("first"))
	}
	check(t, host.Close())
	wantReply(t, caller, "x", "", strconv.Itoa(len(levels)+2))
	state, err := caller.Inspect(t.Context(), "x", Page{})
	check(t, err)
	if len(state.Timers) != 1 {
		t.Errorf("the timers are %+v", state.Timers)
	}
}

func TestAnExportHasTheLevelThatAnAgentWasGiven(t *testing.T) {
	t.Parallel()
	n := cluster(t, nil, "a", "b", "c", "d")[0]
	spawn(t, n, "x", Spec{Kind: "counter", Protect: Guarded})
	_, err := n.Protect(t.Context(), "x", Level{Protect: Quorum, Witnesses: []string{"d"}})
	check(t, err)
	file, err := n.Export(t.Context(), "x")
	check(t, err)
	defer func() { check(t, file.Close()) }()
	_, err = n.Import(t.Context(), file, ImportOptions{As: "y"})
	check(t, err)

	// An order for the level that it has begins no stay.
	before, err := n.Locate(t.Context(), "y")
	check(t, err)
	after, err := n.Protect(t.Context(), "y", Level{Protect: Quorum, Witnesses: []string{"d"}})
	check(t, err)
	if before.Protect != Quorum || !slices.Contains(before.Witnesses, "d") || after.Counter != before.Counter {
		t.Errorf("the import is %+v, and then %+v", before, after)
	}
}

func TestARefusedLevelChangesNothing(t *testing.T) {
	t.Parallel()
	n := start(t, Config{Name: "a"})
	spawn(t, n, "x", Spec{Kind: "counter"})
	refused := func(name string, level Level, code fault.Code, mention string) {
		t.Helper()
		_, err := n.Protect(t.Context(), name, level)
		wantFault(t, err, code, mention)
	}
	refused("x", Level{}, fault.Invalid, "name the level")
	refused("x", Level{Protect: "safe"}, fault.Invalid, "no protection level")
	refused("x", Level{Protect: Disk, Guards: 1}, fault.Invalid, "only a guarded agent")
	refused("x", Level{Protect: Quorum, Witnesses: []string{"nobody"}}, fault.UnknownPeer, "nobody")
	refused("x", Level{Protect: Quorum}, fault.Unavailable, "stays disk")
	refused("y", Level{Protect: Disk}, fault.UnknownAgent, "y")
	wantReply(t, n, "x", "", "1")
}
