package wasm

import (
	"bytes"
	"math/rand/v2"
	"testing"

	"github.com/tetratelabs/wazero"

	"github.com/fpnode/fpnode/internal/abi"
	w "github.com/fpnode/fpnode/internal/wasm/wasmtest"
)

// generator writes random steps that write to memory in every way, under every sort
// of branch. Their locals are these, and then one i64.
type generator struct{ *rand.Rand }

const (
	addressLocals = 3
	entryLocal    = 3
	turnsLocal    = 4
	wideLocal     = 5
)

const opI64ExtendU = 0xad

func oneOf[T any](g generator, choices ...T) T { return choices[g.IntN(len(choices))] }

// constant is mostly an address near the end of a card, and rarely one that is out of bounds.
func (g generator) constant() []byte {
	if g.IntN(150) == 0 {
		return w.Push(oneOf[int32](g, -1, -8, -cardTableBytes, 8-cardTableBytes, outOfBounds, 2*pageBytes-4, 2*pageBytes))
	}
	return w.Push(g.Int32N(240)*cardBytes + oneOf[int32](g, 0, 100, cardBytes-4, cardBytes-1, cardBytes-1))
}

func (g generator) local(op byte) []byte { return []byte{op, byte(g.IntN(addressLocals))} }

func (g generator) address() []byte {
	get := g.local(opLocalGet)
	return oneOf(g, get, get, get, get, g.constant(),
		[]byte{opLocalGet, wideLocal, opI32WrapI64},
		w.Code(get, w.Push(2000), w.Add),
		w.Code(w.Push(2000), get, w.Add),
		w.Code(get, []byte{opI32Eqz}),
		w.Code(get, w.Load, w.Push(16), []byte{opI32ShrU}),
		w.Code(get, g.local(opLocalGet), g.condition(), []byte{opSelect}),
		w.Code(g.local(opLocalGet), get, w.Drop),
		w.Code(g.constant(), g.local(opLocalTee)))
}

func (g generator) condition() []byte { return w.Code(g.local(opLocalGet), g.constant(), w.Less) }

func (g generator) store() []byte {
	kind, bits := g.IntN(len(storedTypes)), bytes.Repeat([]byte{byte(1 + g.IntN(100))}, 8)
	// The memory grows to three pages, and is refused nine more.
	grow := w.Code(oneOf(g, w.Code(w.MemorySize, w.Push(3), w.Less), w.Push(9)), w.MemoryGrow)
	narrow := oneOf(g, w.Push(-2), g.address(), w.MemorySize, grow)
	value := map[byte][]byte{
		i32: narrow,
		i64: oneOf(g, []byte{opI64Const, 0x7e}, w.Code(narrow, []byte{opI64ExtendU})),
		f32: append([]byte{opF32Const}, bits[:4]...),
		f64: append([]byte{opF64Const}, bits...),
	}[storedTypes[kind]]
	offset := oneOf(g, 0, 0, 8, markReach-widestStore, markReach-widestStore+2, markReach, 3000)
	if g.IntN(300) == 0 {
		offset = 1<<32 - cardTableBytes
	}
	return w.Code(g.address(), value, []byte{opFirstStore + byte(kind), 0}, w.U(offset))
}

// again takes one of the few turns that all loops share, and says whether one was left.
func again() []byte {
	return w.Code([]byte{opLocalGet, turnsLocal}, w.Push(1), w.Add, []byte{opLocalTee, turnsLocal}, w.Push(8), w.Less)
}

// dispatch is what Go makes of a function, with jumps both ways.
func (g generator) dispatch(depth int) []byte {
	const cases = 4
	enter := func(entry int32) []byte { return w.Code(w.Push(entry), []byte{opLocalSet, entryLocal}) }
	code := w.Code(enter(g.Int32N(2)), []byte{opLoop, noResult}, bytes.Repeat([]byte{opBlock, noResult}, cases))
	code = append(code, opLocalGet, entryLocal, opBrTable, cases)
	for range cases + 1 {
		code = append(code, byte(g.IntN(cases)))
	}
	for open := cases - 1; open >= 0; open-- {
		// The jump is mostly to the loop, and mostly sets the local that the table reads.
		set := oneOf(g, enter(g.Int32N(cases+2)), enter(g.Int32N(cases)), w.Code(w.Push(g.Int32N(cases)), g.local(opLocalSet)))
		label := oneOf(g, open+1, open+1, g.IntN(open+1))
		code = w.Code(code, w.End, g.statements(depth), again(), w.If, set, []byte{opBr, byte(label)}, w.End, g.statements(depth))
	}
	return append(code, opEnd)
}

func (g generator) statements(depth int) (code []byte) {
	for range 1 + g.IntN(5) {
		length := w.Push(oneOf[int32](g, 0, 1, 3, cardBytes, 2000))
		switch choice := g.IntN(16); {
		case choice < 2:
			code = w.Code(code, g.constant(), g.local(opLocalSet))
		case choice == 2:
			code = w.Code(code, g.constant(), []byte{opI64ExtendU, opLocalSet, wideLocal})
		case choice == 3:
			code = w.Code(code, g.address(), oneOf(g,
				w.Code(w.Push(7), length, w.MemoryFill),
				w.Code(g.address(), length, []byte{opExtended, opMemoryCopy, 0, 0}),
				w.Code(w.Push(1), length, []byte{opExtended, opMemoryInit, 1, 0})))
		case choice < 12 || depth == 0:
			code = w.Code(code, g.store())
		case choice == 12:
			code = w.Code(code, g.condition(), w.If, g.statements(depth-1), []byte{opElse}, g.statements(depth-1), w.End)
		case choice == 13:
			code = w.Code(code, []byte{opBlock, noResult}, g.condition(), []byte{opBrIf, 0}, g.statements(depth-1), w.End)
		case choice == 14:
			code = w.Code(code, []byte{opLoop, noResult}, g.statements(depth-1), again(), []byte{opBrIf, 0}, w.End)
		default:
			code = w.Code(code, g.dispatch(depth-1))
		}
	}
	return code
}

func (g generator) module() []byte {
	body := []byte{2, wideLocal, i32, 1, i64}
	for local := range byte(addressLocals) {
		body = w.Code(body, g.constant(), []byte{opLocalSet, local})
	}
	body = w.Code(body, g.statements(2), g.statements(2), g.statements(1), w.End)
	data := w.Name(string(bytes.Repeat([]byte("data"), 600)))
	return w.Module{Sections: map[byte][]byte{
		w.Memories:       {1, 1, 2, 4},
		codeSection:      w.Code([]byte{1}, w.Name(string(body))),
		dataCountSection: {2},
		w.Data:           w.Code([]byte{2, 0}, w.Push(30_000), w.End, data, []byte{1}, data),
	}}.Bytes()
}

// The reference is wazero's interpreter, on the module as it was written.
func TestRewrittenStepDoesTheSameAndIsUndone(t *testing.T) {
	t.Parallel()
	reference := wazero.NewRuntimeWithConfig(t.Context(), wazero.NewRuntimeConfigInterpreter())
	const seeds = 200
	trapped := 0
	for seed := range uint64(seeds) {
		module := generator{rand.New(rand.NewPCG(seed, 0))}.module()
		want, err := reference.Instantiate(t.Context(), module)
		if err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
		_, trap := want.ExportedFunction(abi.Step).Call(t.Context())
		wantMemory, _ := want.Memory().Read(0, want.Memory().Size())
		if trap != nil {
			trapped++
		}

		m := compile(t, NewSandbox(patient), module)
		_, failure := ask(m.Handle, "")
		if (failure == nil) != (trap == nil) || !bytes.Equal(idle(m)[0].memory.guest(), wantMemory) {
			t.Fatalf("seed %d: the memories differ, or the failures: got %v, want %v", seed, failure, trap)
		}
		if err := leftBehind(m); err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
		m.Close()
		_ = want.Close(t.Context())
	}
	if trapped < seeds/20 || trapped > seeds/2 {
		t.Errorf("%d of %d steps trapped, so one of the two outcomes is hardly tested", trapped, seeds)
	}
}
