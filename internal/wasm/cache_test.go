package wasm

import (
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"
	"weak"

	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/wasm/wasmtest"
)

func folderBytes(t *testing.T, dir string) (total int64) {
	t.Helper()
	for _, path := range append(files(t, dir, "*"+moduleSuffix), files(t, dir, "*"+cacheSuffix, "*", "*")...) {
		info, err := os.Stat(path)
		if err != nil {
			t.Fatal(err)
		}
		total += info.Size()
	}
	return total
}

// sparse makes a file that takes no room.
func sparse(t *testing.T, path string, size int64) {
	t.Helper()
	if os.MkdirAll(filepath.Dir(path), 0o700) != nil || os.WriteFile(path, nil, 0o600) != nil || os.Truncate(path, size) != nil {
		t.Fatalf("cannot make %s", path)
	}
}

func TestCompiledCodeYieldsToModules(t *testing.T) {
	const marks, room = "abcdefghij", 4 << 10
	dir := t.TempDir()
	filler := filepath.Join(dir, strings.Repeat("0", 64))
	sparse(t, filler+moduleSuffix, limit.LibraryBytes-room)
	sparse(t, filepath.Join(filler+cacheSuffix, "version", "code"), 1<<20)
	for range 2 {
		s := openShelf(t, dir, NewSandbox(patient), nil)
		for _, mark := range []byte(marks) {
			if total := folderBytes(t, dir); total > limit.LibraryBytes {
				t.Fatalf("the folder is %d bytes over its limit", total-limit.LibraryBytes)
			}
			kind, refusal := s.Add(t.Context(), wasmtest.Tally(mark))
			if refusal != nil {
				t.Fatal(refusal)
			}
			wantReply(t, s.Find(kind, 0).Kind, "", string(mark))
		}
		if kept := len(files(t, dir, "*"+cacheSuffix, "*", "*")); kept == 0 || kept >= len(marks) {
			t.Errorf("the code of %d modules is kept", kept)
		}
		s.Close()
	}
}

func TestCodeOfAnotherReleaseIsDeleted(t *testing.T) {
	dir, module := t.TempDir(), wasmtest.Tally('a')
	s := openShelf(t, dir, NewSandbox(patient), module)
	stale := filepath.Join(s.config.Library.path(KindOf(module), cacheSuffix), "version", "code")
	sparse(t, stale, 1)
	if err := os.Chtimes(stale, time.Time{}, time.Now().Add(-time.Hour)); err != nil {
		t.Fatal(err)
	}
	wantReply(t, s.await(KindOf(module), decided).Kind, "", "a")
	if left := files(t, dir, "*"+cacheSuffix, "*", "*"); len(left) != 1 || left[0] == stale {
		t.Errorf("%q is left", left)
	}
}

func TestIdleModulesAreUnloadedAndRunAgain(t *testing.T) {
	s := openShelf(t, t.TempDir(), NewSandbox(patient), nil)
	s.budget = 1
	idle, _ := s.Add(t.Context(), wasmtest.Tally('a'))
	busy, _ := s.Add(t.Context(), wasmtest.Tally('b'))
	held := s.Find(idle, 0).Kind
	wantReply(t, held, "", "a")
	s.mu.Lock()
	s.entries[idle].touched = time.Now().Add(-2 * limit.LoadedIdle)
	module := weak.Make(s.entries[idle].module)
	s.mu.Unlock()

	if _, refusal := s.Add(t.Context(), wasmtest.Tally('c')); refusal != nil {
		t.Fatal(refusal)
	}
	wantReply(t, s.Find(busy, 0).Kind, "", "b")
	wantReply(t, held, "", "a")
	module.Value().closeIdle()
	if runtime.GC(); module.Value() != nil {
		t.Error("the idle module is still in memory")
	}
	wantReply(t, s.await(idle, decided).Kind, "", "a")
}
