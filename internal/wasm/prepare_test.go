package wasm

import (
	"bytes"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/fpnode/fpnode/internal/limit"
	w "github.com/fpnode/fpnode/internal/wasm/wasmtest"
)

func TestRefusalSaysWhatIsWrong(t *testing.T) {
	with := func(id byte, section ...[]byte) []byte {
		return w.Module{Sections: map[byte][]byte{id: w.Code(section...)}}.Bytes()
	}
	importing := func(function string) []byte { return w.Module{Imports: []string{function}}.Bytes() }
	running := func(code ...[]byte) []byte { return w.Module{Code: w.Code(code...)}.Bytes() }
	starting := func(m w.Module) []byte {
		m.Also = []string{initializeExport}
		return m.Bytes()
	}
	huge := w.U(1 << 30)
	for want, module := range map[string][]byte{
		"not a WebAssembly module": []byte("#!/bin/sh\n"),
		"a component":              []byte("\x00asm\x0d\x00\x01\x00"),
		"the limit is 16 MiB":      make([]byte, limit.ModuleBytes+1),
		"cut short":                w.Tally('a')[:60],
		`export "fpnode_step" and the export "memory"`:     []byte(header),
		`lacks the export "fpnode_step"`:                   with(w.Exports, []byte{1}, w.Name("memory"), []byte{2, 0}),
		`lacks the export "memory"`:                        with(w.Exports, []byte{1}, w.Name("fpnode_step"), []byte{0, 0}),
		"-buildmode=c-shared":                              w.Module{Also: []string{"_start"}}.Bytes(),
		"with the type () -> (i32)":                        w.Module{Also: []string{"fpnode_has_recovery"}}.Bytes(),
		`"fpnode_v2", and this peer offers only fpnode_v1`: importing("fpnode_v2 exit - -"),
		`"meter", and this peer offers only`:               importing("meter refuel - i"),
		`"open", which fpnode_v1 does not have`:            importing("fpnode_v1 open - -"),
		`"reply" as (i64) -> (), which is (i32, i32)`:      importing("fpnode_v1 reply I -"),
		"1073741824 table entries":                         with(w.Tables, []byte{1, 0x70, 0}, huge),
		"1073741824 more table entries":                    with(w.Elements, []byte{1, 1, 0}, huge),
		"1073741824 data segments":                         with(w.Data, huge),
		"1073741824 globals":                               with(w.Globals, huge),
		"1073741824 locals":                                w.Module{Locals: 1 << 30}.Bytes(),
		"1073741824 branches":                              running([]byte{opBrTable}, huge),
		"65536 pages":                                      with(w.Memories, []byte{1, 0}, w.U(1<<16)),
		"threads":                                          with(w.Memories, []byte{1, 3, 1, 1}),
		"too much to compile":                              w.Module{Locals: 4000, Code: bytes.Repeat([]byte{opLoop, noResult, opEnd}, 1000)}.Bytes(),
		"a function of":                                    running(bytes.Repeat([]byte{opNop}, limit.FunctionBytes)),
		"grows, fills or measures a table":                 running([]byte{0xfc, 15, 0}),
		"instruction 0xfd":                                 running([]byte{0xfd, 0}),
		"global 1, and has only 1":                         running(w.Push(0), []byte{opGlobalSet, 1}),
		"local 0, and has only 0":                          running(w.Push(0), []byte{opLocalSet, 0}),
		"function 1, and has only 1":                       running(w.Call(1)),
		"invalid function":                                 running(w.Add),
		"failed to start: the guest trapped":               starting(w.Module{Code: w.Unreachable}),
		"failed to start: the guest's calls nest":          w.Module{Code: w.Call(0), Sections: map[byte][]byte{startSection: {0}}}.Bytes(),
		"past the limit of 32 MiB":                         starting(w.Module{Code: w.Code(w.Push(1000), w.MemoryGrow, w.Drop)}),
		"outside a step":                                   starting(w.Module{Imports: []string{"fpnode_v1 exit - -"}, Code: w.Call(0)}),
	} {
		t.Run(want, func(t *testing.T) {
			_, refusal := NewSandbox(patient).Compile(t.Context(), module, t.TempDir())
			wantFailure(t, refusal, want)
		})
	}
}

// FuzzModule checks that no bytes make the host panic, hang or keep memory, or outlast their step.
func FuzzModule(f *testing.F) {
	f.Add(w.Tally('a'))
	f.Add(generator{rand.New(rand.NewPCG(1, 0))}.module())
	for _, hostile := range w.Hostiles() {
		if module := hostile.Module.Bytes(); len(module) < 1000 {
			f.Add(module)
		}
	}
	f.Fuzz(func(t *testing.T, module []byte) {
		if _, refusal := prepare(module); refusal != nil {
			return
		}
		s := NewSandbox(10 * time.Millisecond)
		if m, refusal := s.Compile(t.Context(), module, t.TempDir()); refusal == nil {
			_, _ = ask(m.Handle, "")
			if err := leftBehind(m); err != nil {
				t.Error(err)
			}
			m.Close()
		}
		wantBudgetsWhole(t, s)
	})
}
