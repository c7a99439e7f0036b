package wasm

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt/code"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/wasm/wasmtest"
)

// shelf is a registry whose other peers answer every fetch with the same bytes.
type shelf struct {
	*Registry
	fetches atomic.Int32
	changed chan struct{}
}

func openShelf(t *testing.T, dir string, sandbox *Sandbox, supplied []byte) *shelf {
	t.Helper()
	library, err := OpenLibrary(dir)
	if err != nil {
		t.Fatal(err)
	}
	s := &shelf{changed: make(chan struct{}, 1)}
	s.Registry = NewRegistry(Config{
		Peer:    func() string { return "here" },
		Library: library,
		Sandbox: sandbox,
		Fetch: func(context.Context, string, addmemory.Site) ([]byte, error) {
			s.fetches.Add(1)
			return supplied, nil
		},
		Changed: func(string) {
			select {
			case s.changed <- struct{}{}:
			default:
			}
		},
	})
	t.Cleanup(s.Close)
	return s
}

// await asks again after each change, as a site does.
func (s *shelf) await(kind string, enough func(code.Code) bool) code.Code {
	for ; ; <-s.changed {
		if code := s.Find(kind, 0); enough(code) {
			return code
		}
	}
}

func decided(c code.Code) bool { return c.Kind != nil || c.Err != nil }

func files(t *testing.T, pattern ...string) []string {
	t.Helper()
	paths, err := filepath.Glob(filepath.Join(pattern...))
	if err != nil {
		t.Fatal(err)
	}
	return paths
}

func damage(t *testing.T, paths []string) {
	t.Helper()
	if len(paths) != 1 || os.WriteFile(paths[0], []byte("damaged"), 0o600) != nil {
		t.Fatalf("cannot damage %q", paths)
	}
}

func TestModuleIsFetchedOnceUnlessDamaged(t *testing.T) {
	dir, module := t.TempDir(), wasmtest.Tally('a')
	restart := func(fetches int32) {
		t.Helper()
		s := openShelf(t, dir, NewSandbox(patient), module)
		defer s.Close()
		code := s.await(KindOf(module), decided)
		if code.Err != nil || !code.Held || code.Recovery != nil || s.fetches.Load() != fetches {
			t.Fatalf("got %+v after %d fetches, want %d", code, s.fetches.Load(), fetches)
		}
		wantReply(t, code.Kind, "", "a")
	}
	restart(1)
	restart(0)
	damage(t, files(t, dir, "*"+cacheSuffix, "*", "*"))
	restart(0)
	damage(t, files(t, dir, "*"+moduleSuffix))
	restart(1)
}

func TestWrongBytesAndNamesAreRefused(t *testing.T) {
	dir := t.TempDir()
	s := openShelf(t, dir, NewSandbox(patient), wasmtest.Tally('b'))
	wantFailure(t, s.await(KindOf(wasmtest.Tally('a')), decided).Err, "another hash")
	wantFailure(t, s.Find("wasm:../store", 0).Err, "names no module")
	_, refusal := s.Add(t.Context(), wasmtest.Module{Code: wasmtest.Add}.Bytes())
	wantFailure(t, refusal, "refused")
	if left := files(t, dir, "*"); left != nil {
		t.Errorf("%q is left", left)
	}
	// An upload need not wait until the failed fetch is forgotten.
	kind, refusal := s.Add(t.Context(), wasmtest.Tally('a'))
	if refusal != nil || s.Find(kind, 0).Kind == nil {
		t.Errorf("got %v, %+v", refusal, s.Find(kind, 0))
	}
}

func TestPeerWithoutSandboxOnlyHolds(t *testing.T) {
	dir, module := t.TempDir(), wasmtest.Tally('a')
	s := openShelf(t, dir, nil, module)
	if code := s.await(KindOf(module), func(c code.Code) bool { return c.Held }); code.Err == nil || code.Kind != nil {
		t.Errorf("got %+v", code)
	}
	if _, refusal := s.Add(t.Context(), module); !errors.Is(refusal, fault.UnknownKind) || len(files(t, dir, "*")) != 1 {
		t.Errorf("got %v and the files %q", refusal, files(t, dir, "*"))
	}
}

// A peer that restarts may need all its modules at once.
func TestStoredModulesAreNeverRefusedAsTooMany(t *testing.T) {
	dir := t.TempDir()
	first := openShelf(t, dir, NewSandbox(patient), nil)
	var kinds []string
	for mark := range byte(limit.ModuleLoads + 1) {
		kind, refusal := first.Add(t.Context(), wasmtest.Tally(mark))
		if refusal != nil {
			t.Fatal(refusal)
		}
		kinds = append(kinds, kind)
	}
	first.Close()

	sandbox := NewSandbox(patient)
	s := openShelf(t, dir, sandbox, nil)
	if !sandbox.compilers.TryAcquire(limit.Compilers) {
		t.Fatal("a compiler is busy")
	}
	for _, kind := range kinds {
		if code := s.Find(kind, 0); decided(code) {
			t.Fatalf("got %+v while no compiler was free", code)
		}
	}
	_, refusal := s.Add(t.Context(), wasmtest.Tally('z'))
	wantFailure(t, refusal, "overloaded")
	sandbox.compilers.Release(limit.Compilers)
	wantReply(t, s.await(kinds[limit.ModuleLoads], decided).Kind, "", string(rune(limit.ModuleLoads)))
}

func TestUnusedModulesAreCollected(t *testing.T) {
	dir := t.TempDir()
	s := openShelf(t, dir, NewSandbox(patient), wasmtest.Tally('b'))
	used, _ := s.Add(t.Context(), wasmtest.Tally('a'))
	unused, _ := s.Add(t.Context(), wasmtest.Tally('b'))
	collect := func(since time.Duration, want ...string) {
		t.Helper()
		removed, failure := s.Collect(func(kind string) bool { return kind == used }, time.Now().Add(since))
		if failure != nil || !slices.Equal(removed, want) || len(files(t, dir, "*")) != 2*(2-len(want)) {
			t.Fatalf("removed %q, %v, and left %q; want %q removed", removed, failure, files(t, dir, "*"), want)
		}
	}
	collect(-limit.ModuleGrace)
	collect(time.Second, unused)
	wantReply(t, s.Find(used, 0).Kind, "", "a")
	wantReply(t, s.await(unused, decided).Kind, "", "b")
}

func TestLibraryIsBoundedAndClearsUpAfterACrash(t *testing.T) {
	dir := t.TempDir()
	path := func(i int) string { return filepath.Join(dir, KindOf(wasmtest.U(i))[len(Prefix):]) }
	paths := []string{path(-1) + moduleSuffix + ".123", path(-2) + cacheSuffix}
	for i := range limit.Modules {
		paths = append(paths, path(i)+moduleSuffix)
	}
	for _, path := range paths {
		if err := os.WriteFile(path, nil, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	_, refusal := openShelf(t, dir, NewSandbox(patient), nil).Add(t.Context(), wasmtest.Tally('a'))
	wantFailure(t, refusal, "overloaded")
	if left := len(files(t, dir, "*")); left != limit.Modules {
		t.Errorf("%d files are left", left)
	}
}
