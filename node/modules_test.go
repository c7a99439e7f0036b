package node

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/wasm"
	"github.com/fpnode/fpnode/internal/wasm/wasmtest"
)

func uploadModule(t testing.TB, n *Node, module []byte) string {
	t.Helper()
	kind, err := n.Upload(t.Context(), module)
	check(t, err)
	return kind
}

func wantModules(t testing.TB, n *Node, kinds ...string) {
	t.Helper()
	if slices.Sort(kinds); !slices.Equal(n.library.Kinds(), kinds) {
		t.Fatalf("peer %s has the modules %q, want %q", n.Info().Name, n.library.Kinds(), kinds)
	}
}

func awaitMeeting(t testing.TB, nodes ...*Node) {
	t.Helper()
	for _, n := range nodes {
		for _, other := range nodes {
			eventually(t, "the peers have met", func() bool { return n.transport.Alive(other.transport.Self().ID) })
		}
	}
}

func awaitModule(t testing.TB, n *Node, kind string) {
	t.Helper()
	eventually(t, n.Info().Name+" has the module", func() bool { return slices.Contains(n.library.Kinds(), kind) })
}

func TestUpgradeKeepsStateAndMessages(t *testing.T) {
	nodes := cluster(t, nil, "a", "b", "c")
	awaitMeeting(t, nodes...)
	a, ctx := nodes[0], t.Context()
	older, newer := uploadModule(t, a, wasmtest.Tally('o')), uploadModule(t, a, wasmtest.Tally('n'))
	for _, level := range []Protection{Memory, Disk, Guarded, Quorum} {
		const count = 200
		name := string(level)
		spawn(t, a, name, Spec{Kind: older, On: "b", Protect: level})
		wantReply(t, a, name, "", "o")
		var inFlight []*Pending
		for range count {
			inFlight = append(inFlight, a.Go(ctx, name, nil))
		}
		if agent, err := a.Upgrade(ctx, name, newer); err != nil || agent.Kind != newer || agent.Host != "b" {
			t.Fatalf("the upgrade gave %+v, %v", agent, err)
		}
		marks, err := a.Call(ctx, name, nil)
		check(t, err)
		if len(marks) != count+2 || strings.Trim(strings.TrimLeft(string(marks), "o"), "n") != "" || marks[count+1] != 'n' {
			t.Fatalf("the steps of %s were %s", name, marks)
		}
		for i, message := range inFlight {
			if receipt, err := message.Wait(); err != nil || !bytes.Equal(receipt.Reply, marks[:i+2]) {
				t.Fatalf("message %d to %s got %q, %v", i, name, receipt.Reply, err)
			}
		}
	}

	_, err := a.Upgrade(ctx, "disk", wasm.KindOf(nil))
	wantFault(t, err, fault.UnknownKind, "no peer has the module")
	if agent, err := a.Locate(ctx, "disk"); err != nil || agent.Kind != newer {
		t.Errorf("a refused upgrade left %+v, %v", agent, err)
	}
	for _, n := range nodes {
		eventually(t, "each replica is seen with the new kind", func() bool {
			entry, err := n.admin.Entry("quorum")
			return err == nil && entry.Seen.Kind == newer
		})
	}
}

func TestPeerWithWasmOffOnlyHoldsCode(t *testing.T) {
	nodes := cluster(t, nil, "a", "b")
	a, ctx, dir := nodes[0], t.Context(), t.TempDir()
	check(t, start(t, Config{Dir: dir, Name: "off", Join: a.Ticket(), Wasm: WasmOff}).Close())
	off := start(t, Config{Dir: dir})
	awaitMeeting(t, a, nodes[1], off)

	const refusal = "WebAssembly is off on peer off"
	_, err := off.Upload(ctx, wasmtest.Tally('a'))
	wantFault(t, err, fault.UnknownKind, refusal)
	kind := uploadModule(t, a, wasmtest.Tally('a'))
	spawn(t, a, "x", Spec{Kind: kind, Protect: Quorum, Witnesses: []string{"off"}})
	awaitModule(t, off, kind)
	_, err = a.Spawn(ctx, "y", Spec{Kind: kind, On: "off"})
	wantFault(t, err, fault.UnknownKind, refusal)
	_, err = a.Move(ctx, "x", "off")
	wantFault(t, err, fault.MoveRefused, refusal)
	wantReply(t, off, "x", "", "a")

	if module, err := nodes[1].admin.Download(ctx, off.transport.Self().ID, kind); err != nil || !bytes.Equal(module, wasmtest.Tally('a')) {
		t.Errorf("it served %q, %v", module, err)
	}
}

func TestFetchPassesOverADamagedCopy(t *testing.T) {
	dir := t.TempDir()
	a := start(t, Config{Dir: dir, Name: "a"})
	b, c := start(t, Config{Name: "b", Join: a.Ticket()}), start(t, Config{Name: "c", Join: a.Ticket()})
	awaitMeeting(t, a, b, c)
	awaitSettled(t, a, b, c)
	// A custom section makes it several parts long.
	padding := wasmtest.Name("\x00" + strings.Repeat("x", 2*limit.ModulePartBytes))
	module := slices.Concat(wasmtest.Tally('a'), []byte{0}, padding)
	kind := uploadModule(t, a, module)
	uploadModule(t, b, module)
	spawn(t, a, "x", Spec{Kind: kind})

	module[len(module)-1]++
	check(t, os.WriteFile(filepath.Join(dir, wasm.LibraryFolder, strings.TrimPrefix(kind, wasm.Prefix)+".wasm"), module, 0o600))
	_, err := a.Move(t.Context(), "x", "c")
	check(t, err)
	wantReply(t, a, "x", "", "a")
	if intact, _ := c.library.Intact(kind); !intact {
		t.Error("the damaged copy has spread")
	}
}

func TestOnlyUnusedModulesAreCollected(t *testing.T) {
	nodes := cluster(t, nil, "a", "b", "c")
	awaitMeeting(t, nodes...)
	a, b, ctx := nodes[0], nodes[1], t.Context()
	kinds := map[string]string{}
	for _, name := range []string{"disk", "quorum", "memory", "outgrown", "stopped"} {
		kinds[name] = uploadModule(t, a, wasmtest.Tally(name[0]))
	}
	spawn(t, a, "disk", Spec{Kind: kinds["disk"]})
	spawn(t, a, "quorum", Spec{Kind: kinds["quorum"], Protect: Quorum})
	wantReply(t, a, "quorum", "", "q")
	spawn(t, a, "memory", Spec{Kind: kinds["outgrown"], Protect: Memory})
	_, err := a.Upgrade(ctx, "memory", kinds["memory"])
	check(t, err)
	spawn(t, a, "stopped", Spec{Kind: kinds["stopped"]})
	check(t, a.Stop(ctx, "stopped"))
	eventually(t, "the witness has its replica", func() bool {
		entry, err := b.admin.Entry("quorum")
		return err == nil && entry.Seen.Replica != nil && entry.Seen.Kind == kinds["quorum"]
	})
	a.awaitCommit(ctx)

	check(t, a.collectModules(time.Now().Add(-limit.ModuleGrace)))
	if held := a.library.Kinds(); len(held) != len(kinds) {
		t.Fatalf("only %q lasted the grace period", held)
	}
	check(t, a.collectModules(time.Now()))
	wantModules(t, a, kinds["disk"], kinds["quorum"], kinds["memory"])
	check(t, b.collectModules(time.Now()))
	wantModules(t, b, kinds["quorum"])
	wantReply(t, b, "memory", "", "m")
}

func TestLeavingPeerHandsOverItsModules(t *testing.T) {
	nodes := cluster(t, nil, "a", "b")
	a, b := nodes[0], nodes[1]
	used, waiting := uploadModule(t, a, wasmtest.Tally('u')), uploadModule(t, a, wasmtest.Tally('w'))
	spawn(t, a, "x", Spec{Kind: used})
	check(t, a.Drain(t.Context(), DrainOptions{Leave: true}))
	<-a.Done()
	wantReply(t, b, "x", "", "u")
	wantReply(t, b, "y", "", "w", WithKind(waiting))
}

func TestCloseEndsAGuestThatLoops(t *testing.T) {
	n := start(t, Config{StepTimeout: time.Hour})
	spawn(t, n, "x", Spec{Kind: uploadModule(t, n, wasmtest.Module{Code: wasmtest.Forever()}.Bytes())})
	message := n.Go(t.Context(), "x", nil)
	eventually(t, "the step runs", func() bool {
		running, err := onLoop(n, func(l *loop) bool { return l.runs.running > 0 })
		return err == nil && running
	})
	check(t, n.Close())
	_, err := message.Wait()
	wantFault(t, err, fault.OutcomeUnknown, "closed")
	_, err = n.Upload(t.Context(), wasmtest.Tally('a'))
	wantFault(t, err, fault.Unavailable, "closed")
}

func TestWasmSettingsAreChecked(t *testing.T) {
	_, err := Start(t.Context(), Config{Dir: t.TempDir(), Wasm: "maybe"})
	wantFault(t, err, fault.Invalid, "on or off")
	_, err = Start(t.Context(), Config{Dir: t.TempDir(), Kinds: agentrt.Kinds{"wasm:gate": newGate().kinds()["gate"]}})
	wantFault(t, err, fault.Invalid, "is a module")
}
