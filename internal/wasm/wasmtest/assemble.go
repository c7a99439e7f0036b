// Package wasmtest makes WebAssembly modules for tests: small ones from their
// instructions, and those in Go from their source.
package wasmtest

import (
	"encoding/binary"
	"slices"
	"strings"
)

// The sections that a test can replace.
const (
	Tables   = 4
	Memories = 5
	Globals  = 6
	Exports  = 7
	Elements = 9
	Data     = 11
)

// Module is a guest with one function of its own, which is its step. It has one page
// of memory, and one global that it can change.
type Module struct {
	// Imports are written "module name parameters results", with i for i32, I for i64
	// and - for none. The step's index follows theirs.
	Imports []string
	// Locals counts the step's locals, which are i32.
	Locals int
	Code   []byte
	// Data is at the start of the memory.
	Data string
	// Also exports the step under these names.
	Also []string
	// Sections replace the usual ones.
	Sections map[byte][]byte
}

// Bytes encodes the module.
func (m Module) Bytes() []byte {
	values := strings.NewReplacer("i", "\x7f", "I", "\x7e", "-", "")
	types, imports := [][]byte{{0x60, 0, 0}}, [][]byte{}
	for i, text := range m.Imports {
		f := strings.Fields(text)
		types = append(types, slices.Concat([]byte{0x60}, Name(values.Replace(f[2])), Name(values.Replace(f[3]))))
		imports = append(imports, slices.Concat(Name(f[0]), Name(f[1]), []byte{0}, U(i+1)))
	}
	exports := [][]byte{append(Name("memory"), 2, 0)}
	for _, name := range append([]string{"fpnode_step"}, m.Also...) {
		exports = append(exports, slices.Concat(Name(name), []byte{0}, U(len(imports))))
	}
	body := slices.Concat([]byte{1}, U(m.Locals), []byte{0x7f}, m.Code, End)
	sections := map[byte][]byte{
		1: list(types), 2: list(imports), 3: {1, 0}, Memories: {1, 0, 1}, Globals: {1, 0x7f, 1, 0x41, 0, 0x0b}, Exports: list(exports),
		10: append([]byte{1}, Name(string(body))...), 12: {1}, Data: append([]byte{1, 0, 0x41, 0, 0x0b}, Name(m.Data)...),
	}
	out := []byte("\x00asm\x01\x00\x00\x00")
	for _, id := range []byte{1, 2, 3, 4, 5, 6, 7, 8, 9, 12, 10, 11} {
		section, replaced := m.Sections[id]
		if !replaced {
			section = sections[id]
		}
		if section != nil {
			out = append(append(out, id), Name(string(section))...)
		}
	}
	return out
}

func list(items [][]byte) []byte { return append(U(len(items)), slices.Concat(items...)...) }

// U encodes a count or an index.
func U(n int) []byte { return binary.AppendUvarint(nil, uint64(n)) }

// Name encodes text after its length.
func Name(text string) []byte { return append(U(len(text)), text...) }

// Instructions without operands, or with the only one that makes sense here.
var (
	Unreachable = []byte{0x00}
	If          = []byte{0x04, 0x40}
	End         = []byte{0x0b}
	Drop        = []byte{0x1a}
	GetGlobal   = []byte{0x23, 0}
	SetGlobal   = []byte{0x24, 0}
	Load        = []byte{0x28, 0, 0}
	Store       = []byte{0x36, 0, 0}
	MemorySize  = []byte{0x3f, 0}
	MemoryGrow  = []byte{0x40, 0}
	MemoryFill  = []byte{0xfc, 11, 0}
	Less        = []byte{0x48}
	Add         = []byte{0x6a}
)

// Code joins instructions.
func Code(instructions ...[]byte) []byte { return slices.Concat(instructions...) }

// Push puts i32 constants on the stack.
func Push(values ...int32) (code []byte) {
	for _, v := range values {
		for code = append(code, 0x41); v < -0x40 || v >= 0x40; v >>= 7 {
			code = append(code, byte(v)|0x80)
		}
		code = append(code, byte(v)&0x7f)
	}
	return code
}

// Call pushes constants and calls a function.
func Call(function int, arguments ...int32) []byte {
	return Code(Push(arguments...), []byte{0x10}, U(function))
}

// Forever loops over instructions.
func Forever(instructions ...[]byte) []byte {
	return Code([]byte{0x03, 0x40}, Code(instructions...), []byte{0x0c, 0}, End)
}
