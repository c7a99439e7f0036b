package wasmtest

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// Build compiles a Go package as a guest.
func Build(t testing.TB, pkg string) []byte {
	t.Helper()
	path := filepath.Join(t.TempDir(), "guest.wasm")
	build := exec.CommandContext(t.Context(), "go", "build", "-buildvcs=false", "-buildmode=c-shared", "-o", path, pkg)
	build.Env = append(os.Environ(), "GOOS=wasip1", "GOARCH=wasm")
	if output, err := build.CombinedOutput(); err != nil {
		t.Fatalf("building %s: %v\n%s", pkg, err, output)
	}
	module, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return module
}

// Tally is a guest that keeps a mark for each message in its folder "n", and replies
// with all the marks. Each mark thus shows which code handled that message.
func Tally(mark byte) []byte {
	const get, read, put, reply = 0, 1, 2, 3
	length := []byte{0x20, 0}
	return Module{
		Imports: []string{"fpnode_v1 get ii i", "fpnode_v1 read i -", "fpnode_v1 put iiii -", "fpnode_v1 reply ii -"},
		Locals:  1,
		Data:    "n",
		Code: Code(
			// An absent folder has the length -1, which becomes 0.
			Call(get, 0, 1), []byte{0x21, 0}, length, length, Push(0), Less, Add, Push(1), Add, []byte{0x21, 0},
			Call(read, 1), length, Push(int32(mark)), Store,
			Push(0, 1, 1), length, Call(put), Push(1), length, Call(reply)),
	}.Bytes()
}

// Hostile is a guest whose every step must fail.
type Hostile struct {
	Name   string
	Module Module
	// Error is a part of what its sender is told. Slow is set if that takes the step's whole time.
	Error string
	Slow  bool
}

// Hostiles lists the ways in which a guest can misbehave.
func Hostiles() []Hostile {
	const late = "did not return within"
	importing := func(function string, code ...[]byte) Module {
		return Module{Imports: []string{function}, Data: "sink", Code: Code(code...)}
	}
	count := func(by int32) []byte { return Code(GetGlobal, Push(by), Add, SetGlobal) }
	return []Hostile{
		{"loop", Module{Code: Forever()}, late, true},
		// 2^100 calls, with no loop and a shallow stack.
		{"fan-out", Module{Code: Code(GetGlobal, Push(100), Less, If, count(1), Call(0), Call(0), count(-1), End)}, late, true},
		{"fill", Module{Code: Code(Push(1000), MemoryGrow, Drop, bytes.Repeat(Code(Push(0, 1, 60<<20), MemoryFill), 2000))}, late, true},
		{"log-flood", importing("fpnode_v1 log ii -", Forever(Call(0, 0, 4))), late, true},
		{"input-flood", importing("fpnode_v1 input i i", Forever(Call(0, 4), Drop)), late, true},
		{"recursion", Module{Code: Call(0)}, "nest too deep", false},
		{"trap", Module{Code: Unreachable}, "trapped (unreachable)", false},
		{"bad-load", Module{Code: Code(Push(1<<16), Load, Drop)}, "out of bounds memory access", false},
		{"growth", Module{Code: Forever(Push(512), MemoryGrow, Drop)}, "memory would grow past the limit of 128 MiB", false},
		{"outbox-flood", importing("fpnode_v1 send iiii -", Forever(Call(0, 0, 4, 0, 4))), "may send or set at most", false},
		{"put-flood", importing("fpnode_v1 put iiii -", Forever(Call(0, 0, 4, 0, 1<<16))), "wrote more than 128 MiB", false},
		{"bad-pointer", importing("fpnode_v1 reply ii -", Call(0, 1<<16-2, 4)), "bad pointer", false},
		{"wrapping-pointer", importing("fpnode_v1 reply ii -", Call(0, -1, 2)), "bad pointer", false},
		{"bad-system-pointer", importing("wasi_snapshot_preview1 random_get ii i", Call(0, 0, -1), Drop), "bad pointer", false},
		{"bad-spec", importing("fpnode_v1 spawn iiii -", Call(0, 0, 4, 0, 4)), "cut short", false},
		{"exit", importing("wasi_snapshot_preview1 proc_exit i -", Call(0, 3)), "exited with status 3", false},
	}
}
