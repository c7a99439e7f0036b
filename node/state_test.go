package node

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/limit"
)

var levels = []Protection{Memory, Disk, Guarded, Quorum}

// clerk does what each line of a message says. It counts its steps in two folders, and replies with the count.
func clerk(step *agentrt.Step, msg agentrt.Message) error {
	count, _ := strconv.Atoi(string(step.Get("count")))
	step.Put("count", []byte(strconv.Itoa(count+1)))
	step.Put("twin", step.Get("count"))
	step.Reply(step.Get("count"))
	for line := range strings.Lines(string(msg.Body)) {
		verb, rest, _ := strings.Cut(strings.TrimSuffix(line, "\n"), " ")
		first, second, _ := strings.Cut(rest, " ")
		switch verb {
		case "put":
			step.Put(first, []byte(second))
		case "fill":
			for i := range 40 {
				step.Put(fmt.Sprintf("f%02d", i), bytes.Repeat([]byte{byte(i)}, 100))
			}
		case "after":
			delay, _ := time.ParseDuration(second)
			step.After(first, delay, []byte("note "+first))
		case "note":
			step.Put("noted "+first, []byte(step.ID()))
		case "send":
			step.Send(first, []byte(second))
		case "move":
			step.MoveTo(first)
		case "fail":
			return errors.New("told to fail")
		}
	}
	return nil
}

// clerks is a cluster in which an agent that has been filled is large, and takes several pieces.
func clerks(t *testing.T, more agentrt.Kinds, names ...string) []*Node {
	t.Helper()
	config := Config{Kinds: agentrt.Kinds{"clerk": clerk}, StepTimeout: time.Hour, bounds: limit.Standard()}
	config.bounds.LargeBytes, config.bounds.PieceBytes = 4<<10, 4<<10
	for kind, handler := range more {
		config.Kinds[kind] = handler
	}
	nodes := clusterOf(t, config, names...)
	awaitMeeting(t, nodes...)
	return nodes
}

func tell(t *testing.T, n *Node, name, body string, options ...Option) {
	t.Helper()
	_, err := n.Call(t.Context(), name, []byte(body), options...)
	check(t, err)
}

func look(t *testing.T, n *Node, name string) State {
	t.Helper()
	state, err := n.Inspect(t.Context(), name, Page{})
	check(t, err)
	return state
}

func readAndClose(r io.ReadCloser, err error) ([]byte, error) {
	if err != nil {
		return nil, err
	}
	content, err := io.ReadAll(r)
	return content, errors.Join(err, r.Close())
}

func folderOf(t *testing.T, n *Node, name, folder string) string {
	t.Helper()
	contents, err := readAndClose(n.OpenFolder(t.Context(), name, folder))
	check(t, err)
	return string(contents)
}

// folderNames goes through small pages.
func folderNames(t *testing.T, n *Node, name string) (names []string) {
	t.Helper()
	for page := (Page{Limit: 16}); ; {
		state, err := n.Inspect(t.Context(), name, page)
		check(t, err)
		for _, f := range state.Folders {
			names = append(names, f.Name)
		}
		if page.Cursor = state.Next; state.Next == "" {
			return names
		}
	}
}

func TestInspectShowsEachLevelFromAnyPeer(t *testing.T) {
	stuck := newGate()
	defer close(stuck.opened)
	nodes := clerks(t, stuck.kinds(), "a", "b", "c")
	a, c := nodes[0], nodes[2]
	spawn(t, a, "stuck", Spec{Kind: "gate"})
	for _, level := range levels {
		name, before := string(level), time.Now()
		spawn(t, a, name, Spec{Kind: "clerk", On: "b", Protect: level})
		tell(t, a, name, "put  empty name\nput \xff\x1b odd\nafter late 2h\nafter soon 1h\nsend stuck hello")
		check(t, a.Send(t.Context(), name, []byte("later"), WithDelay(3*time.Hour)))
		check(t, a.Send(t.Context(), name, []byte("fail")))
		var state State
		eventually(t, "a step is failing", func() bool {
			state = look(t, c, name)
			return state.Failing != nil
		})
		want := []Folder{{"", nil, 10}, {"count", nil, 1}, {"twin", nil, 1}, {"\xff\x1b", []byte("\xff\x1b"), 3}}
		if fmt.Sprint(state.Folders) != fmt.Sprint(want) || state.Failing.Host != "b" || !strings.Contains(state.Failing.Reason, "told to fail") {
			t.Fatalf("%s has %+v, and fails as %+v", name, state.Folders, state.Failing)
		}
		if len(state.Timers) != 3 || state.Timers[0].Name != "soon" || state.Timers[0].Due.Before(before.Add(time.Hour)) || state.Timers[2].From != "a" {
			t.Fatalf("%s has the timers %+v", name, state.Timers)
		}
		if len(state.Outbox) != 1 || state.Outbox[0].To != "stuck" || state.Outbox[0].Size != 5 {
			t.Fatalf("%s has the outbox %+v", name, state.Outbox)
		}
		first, err := c.Inspect(t.Context(), name, Page{Limit: 1})
		if err != nil || len(first.Timers) != 1 || first.TimerCount != 3 || first.Timers[0].Name != "soon" {
			t.Fatalf("a short page is %+v, %v", first, err)
		}
		if got := folderOf(t, c, name, "") + folderOf(t, c, name, "\xff\x1b"); got != "empty nameodd" {
			t.Fatalf("the folders of %s hold %q", name, got)
		}
		_, err = c.OpenFolder(t.Context(), name, "coun")
		wantFault(t, err, fault.NotFound, "no folder")

		tell(t, a, name, "fill")
		if names := folderNames(t, c, name); len(names) != 44 || !slices.IsSorted(names) || len(slices.Compact(names)) != 44 {
			t.Fatalf("the pages of %s list %q", name, names)
		}
	}
	eventually(t, "the stuck agent has all four messages", func() bool {
		state := look(t, c, "stuck")
		return state.Running && state.WaitingCount == 4 && len(state.Waiting) == 4 && state.Waiting[0].From == "memory"
	})
	_, err := c.Inspect(t.Context(), "nobody", Page{})
	wantFault(t, err, fault.UnknownAgent, "nobody")
}

func TestInspectNeedsNoKind(t *testing.T) {
	dir := t.TempDir()
	n := start(t, Config{Dir: dir, Kinds: agentrt.Kinds{"clerk": clerk}})
	spawn(t, n, "x", Spec{Kind: "clerk"})
	tell(t, n, "x", "put colour blue")
	// An export that is left open must not keep the peer from closing.
	tell(t, n, "x", "put bulk "+strings.Repeat("x", 3<<20))
	_, err := n.Export(t.Context(), "x")
	check(t, err)
	check(t, n.Close())
	if got := folderOf(t, start(t, Config{Dir: dir}), "x", "colour"); got != "blue" {
		t.Fatalf("the folder holds %q", got)
	}
}

func TestInspectHidesWhatAGroupLacks(t *testing.T) {
	ran := make(chan struct{}, 1)
	nodes := clerks(t, agentrt.Kinds{"telling": func(step *agentrt.Step, msg agentrt.Message) error {
		ran <- struct{}{}
		return clerk(step, msg)
	}}, "a", "b", "c")
	a := nodes[0]
	spawn(t, a, "x", Spec{Kind: "telling", Protect: Quorum})
	tell(t, a, "x", "")
	<-ran
	// Stores that take no commit give no vote, and their peers still seem alive.
	var release []func()
	for _, witness := range nodes[1:] {
		held, err := witness.store.Hold(t.Context(), MaxWait)
		check(t, err)
		release = append(release, sync.OnceFunc(held.Close))
		defer release[len(release)-1]()
	}
	second := a.Go(t.Context(), "x", nil)
	<-ran
	ctx, cancel := context.WithTimeout(t.Context(), 300*time.Millisecond)
	defer cancel()
	if shown, err := readAndClose(a.OpenFolder(ctx, "x", "count")); err == nil {
		t.Fatalf("it showed %q without a majority", shown)
	}
	for _, free := range release {
		free()
	}
	_, err := second.Wait()
	check(t, err)
	if got := folderOf(t, a, "x", "count"); got != "2" {
		t.Fatalf("the count is %q", got)
	}
}
