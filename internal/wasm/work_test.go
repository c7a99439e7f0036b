package wasm

import (
	"bytes"
	"testing"

	w "github.com/fpnode/fpnode/internal/wasm/wasmtest"
)

// Each of these would take the compiler gigabytes or minutes.
func TestSmallModuleThatIsCostlyToCompileIsRefused(t *testing.T) {
	many := func(n int, code ...[]byte) []byte { return bytes.Repeat(w.Code(code...), n) }
	load, leaveIf := w.Code(w.Push(0), w.Load), w.Code(w.GetGlobal, []byte{opBrIf, 0})
	globals := map[byte][]byte{w.Globals: w.Code(w.U(1024), many(1024, []byte{i32, 1}, w.Push(0), w.End))}

	var locals []byte
	for i := range 4000 {
		locals = w.Code(locals, []byte{opLocalGet}, w.U(i), w.SetGlobal)
	}
	merging := w.Name(string(w.Code([]byte{1}, w.U(4000), []byte{i32}, w.Forever(locals, many(400, leaveIf)), w.End)))

	for name, module := range map[string]w.Module{
		"globals at each call":     {Code: many(20_000, w.Call(0)), Sections: globals},
		"operands at each branch":  {Code: w.Code(many(100_000, w.GetGlobal, []byte{opFirstNumeric}), many(500, leaveIf), many(100_000, w.Drop))},
		"accesses at each branch":  {Code: w.Code(w.GetGlobal, many(40_000, w.Load), w.SetGlobal, many(1000, leaveIf))},
		"nested loops":             {Code: w.Code(many(10_000, []byte{opLoop, noResult}), many(10_000, load, []byte{opBrIf, 0}, w.End))},
		"a long chain of branches": {Code: many(60_000, w.GetGlobal, w.If, w.End)},
		"checked conversions":      {Code: w.Code(w.GetGlobal, many(400_000, []byte{0xb2, 0xa9}), w.SetGlobal)},
		"fills":                    {Code: many(50_000, w.Push(0, 0, 0), w.MemoryFill)},
		"locals at each merge": {Sections: map[byte][]byte{
			functionSection: w.Code(w.U(20), many(20, []byte{0})), codeSection: w.Code(w.U(20), many(20, merging)),
		}},
	} {
		t.Run(name, func(t *testing.T) {
			_, refusal := prepare(module.Bytes())
			if refusal == nil {
				t.Fatal("it would be compiled")
			}
			wantFailure(t, refusal, "too much to compile")
		})
	}
}

// Go compiles a function to one table of jumps, whose cases do not lead through each other.
func TestLongSwitchIsNotTakenForALongChain(t *testing.T) {
	const cases = 10_000
	code := w.Code(bytes.Repeat([]byte{opBlock, noResult}, cases), w.GetGlobal, []byte{opBrTable}, w.U(cases-1))
	for i := range cases {
		code = append(code, w.U(i)...)
	}
	code = append(code, bytes.Repeat(w.Code(w.End, w.Push(0, 0), w.Store), cases)...)
	if _, refusal := prepare(w.Module{Code: code}.Bytes()); refusal != nil {
		t.Fatal(refusal)
	}
}
