package wasm

import (
	"bytes"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/fpnode/fpnode/internal/limit"
	w "github.com/fpnode/fpnode/internal/wasm/wasmtest"
)

// leftBehind restores a module's idle instances as a step would, and compares every
// byte that they hold, spare ones too, with the snapshot.
func leftBehind(m *Module) error {
	for _, in := range idle(m) {
		c := m.newCall(patient)
		if in.attach(c); in.restore(c, &m.snapshot) != nil || len(in.memory.whole) != m.snapshot.size {
			return errResize
		}
		held := in.memory.whole[:cap(in.memory.whole)]
		want := make([]byte, len(held))
		for i, chunk := range m.snapshot.image {
			copy(want[cardTableBytes+i*chunkBytes:], chunk)
		}
		if !bytes.Equal(held, want) {
			at := 0
			for held[at] == want[at] {
				at++
			}
			return fmt.Errorf("a step left %#x at %d", held[at], at-cardTableBytes)
		}
	}
	return nil
}

func wantNothingLeft(t testing.TB, m *Module) {
	t.Helper()
	if len(idle(m)) == 0 {
		t.Fatal("no instance was kept")
	}
	if err := leftBehind(m); err != nil {
		t.Fatal(err)
	}
}

func TestWhatTheHostWritesIsUndone(t *testing.T) {
	const at, system = 20*cardBytes - 2, "wasi_snapshot_preview1 "
	for name, module := range map[string]w.Module{
		"read":   {Imports: []string{"fpnode_v1 input i i", "fpnode_v1 read i -"}, Code: w.Code(w.Call(0, 0), w.Call(1, at))},
		"random": {Imports: []string{system + "random_get ii i"}, Code: w.Call(0, at, 5000)},
		"clock":  {Imports: []string{system + "clock_time_get iIi i"}, Code: w.Code(w.Push(0), []byte{opI64Const, 0}, w.Call(0, at))},
		"sizes":  {Imports: []string{system + "args_sizes_get ii i"}, Code: w.Call(0, 0, at)},
		"poll":   {Imports: []string{system + "poll_oneoff iiii i"}, Code: w.Call(0, 0, at, 1, 2*at)},
	} {
		t.Run(name, func(t *testing.T) {
			module.Data, module.Code = "some data", w.Code(module.Code, w.Drop)
			m := compile(t, NewSandbox(patient), module.Bytes())
			wantReply(t, m.Handle, string(bytes.Repeat([]byte("secret"), 1000)), "")
			wantNothingLeft(t, m)
		})
	}
}

// In each, a store through a local follows another, whose mark does not cover it.
func TestStoreSharesOnlyAMarkThatCoversIt(t *testing.T) {
	get, set := []byte{opLocalGet, 0}, []byte{opLocalSet, 0}
	store := w.Code(get, w.Push(-1), w.Store)
	for name, code := range map[string][]byte{
		"set":    w.Code(store, w.Push(9000), set, store),
		"tee":    w.Code(store, w.Push(9000), []byte{opLocalTee, 0}, w.Drop, store),
		"stale":  w.Code(get, w.Push(9000), set, w.Push(-1), w.Store, store),
		"sum":    w.Code(store, w.Push(9000), get, w.Push(1), w.Add, w.Store, get, w.Push(5000), w.Add, w.Push(-1), w.Store),
		"offset": w.Code(store, get, w.Push(-1), []byte{opFirstStore, 0}, w.U(9000)),
		"if":     w.Code(w.Push(0), w.If, store, w.End, store),
		"else":   w.Code(w.Push(0), w.If, store, []byte{opElse}, store, w.End),
		"loop": w.Code(store, []byte{opLoop, noResult}, store,
			get, w.Push(9000), w.Add, set, get, w.Push(20_000), w.Less, []byte{opBrIf, 0}, w.End),
	} {
		t.Run(name, func(t *testing.T) {
			m := compile(t, NewSandbox(patient), w.Module{Locals: 1, Code: code}.Bytes())
			wantReply(t, m.Handle, "", "")
			wantNothingLeft(t, m)
		})
	}
}

func TestFailedStepLeavesNothing(t *testing.T) {
	scribble := w.Code(w.MemorySize, w.Push(2), w.Less, w.MemoryGrow, w.Drop,
		w.Push(9000, -1), w.Store, w.Push(pageBytes-5, 1, 3000), w.MemoryFill)
	for failure, ending := range map[string][]byte{
		"unreachable":    w.Unreachable,
		"out of bounds":  w.Code(w.Push(20_000, 1, 1<<20), w.MemoryFill),
		"nest too deep":  w.Call(1),
		"did not return": w.Forever(),
		"refused":        w.Call(0, 0, 7),
		"bad pointer":    w.Call(0, -1, 7),
	} {
		t.Run(failure, func(t *testing.T) {
			s := NewSandbox(patient)
			if failure == "did not return" {
				s = NewSandbox(100 * time.Millisecond)
			}
			m := compile(t, s, w.Module{Imports: []string{"fpnode_v1 reject ii -"}, Data: "refused", Code: w.Code(scribble, ending)}.Bytes())
			_, err := ask(m.Handle, "")
			wantFailure(t, err, failure)
			wantNothingLeft(t, m)
		})
	}
}

// Each of these would reach the table if its address wrapped around as it was moved.
func TestCardTableIsOutOfReach(t *testing.T) {
	const table = -cardTableBytes
	for name, code := range map[string][]byte{
		"load":      w.Code(w.Push(table), w.Load, w.Drop),
		"store":     w.Code(w.Push(table, 0), w.Store),
		"offset":    w.Code(w.Push(0, 0), []byte{opFirstStore, 0}, w.U(1<<32+table)),
		"fill":      w.Code(w.Push(table, 0, 1), w.MemoryFill),
		"copy to":   w.Code(w.Push(table, 0, 1), []byte{opExtended, opMemoryCopy, 0, 0}),
		"copy from": w.Code(w.Push(0, table, 1), []byte{opExtended, opMemoryCopy, 0, 0}),
		"init":      w.Code(w.Push(table, 0, 0), []byte{opExtended, opMemoryInit, 0, 0}),
	} {
		t.Run(name, func(t *testing.T) {
			_, failure := ask(compile(t, NewSandbox(patient), w.Module{Code: code}.Bytes()).Handle, "")
			wantFailure(t, failure, "out of bounds")
		})
	}
	data := w.Module{Sections: map[byte][]byte{w.Data: w.Code([]byte{1, 0}, w.Push(table), w.End, w.Name("x"))}}
	_, refusal := NewSandbox(patient).Compile(t.Context(), data.Bytes(), t.TempDir())
	wantFailure(t, refusal, "out of bounds")
}

// The card after the last would be the guest's first byte, which this step replies with.
func TestGuestHasItsWholeMemory(t *testing.T) {
	const end = limit.GuestMemoryBytes
	module := w.Module{Imports: []string{"fpnode_v1 reply ii -"}, Data: "x", Code: w.Code(
		w.Push(end/pageBytes-1), w.MemoryGrow, w.Drop,
		w.Push(end-4, 1), w.Store, w.Push(end-1, 1, 1), w.MemoryFill, w.Push(end, 1, 0), w.MemoryFill, w.Call(0, 0, 1))}
	wantReply(t, compile(t, NewSandbox(patient), module.Bytes()).Handle, "", "x")
}

func TestOnlyWhatWasWrittenIsMarked(t *testing.T) {
	m := compile(t, NewSandbox(patient), w.Module{Code: w.Code(w.Push(3*cardBytes, 1), w.Store, w.Push(6*cardBytes-1, 1, 2), w.MemoryFill)}.Bytes())
	wantReply(t, m.Handle, "", "")
	if cards := bytes.TrimRight(idle(m)[0].memory.whole[:cardTableBytes], "\x00"); !slices.Equal(cards, []byte{3: 1, 5: 1, 6: 1}) {
		t.Errorf("the cards are %v", cards)
	}
}

func TestModuleTooCostlyToMarkIsRestoredWhole(t *testing.T) {
	// The stores after the return count for the estimate, and cost the compiler nothing.
	store := w.Code(w.Push(9000, 1), w.Store)
	m := compile(t, NewSandbox(patient), w.Module{Code: w.Code(store, []byte{opReturn}, bytes.Repeat(store, 40_000))}.Bytes())
	if m.fast {
		t.Fatal("it marks its writes")
	}
	wantReply(t, m.Handle, "", "")
	wantNothingLeft(t, m)
}
