package store

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func openOn(t *testing.T, disk vfs.FS) *Store {
	t.Helper()
	check(t, disk.MkdirAll("/store", 0o700))
	s, err := OpenOn(disk, "/store")
	check(t, err)
	t.Cleanup(func() { _ = s.Close() })
	return s
}

func set(key, value string) engine.Write { return engine.Write{Key: []byte(key), Value: []byte(value)} }

func scan(t *testing.T, s *Store, prefix, from string) string {
	t.Helper()
	var records []engine.Write
	check(t, s.Scan([]byte(prefix), []byte(from), func(key, value []byte) bool {
		records = append(records, engine.Write{Key: key, Value: value})
		return true
	}))
	var text []string
	for _, r := range records {
		text = append(text, fmt.Sprintf("%s=%s", r.Key, r.Value))
	}
	return strings.Join(text, " ")
}

func TestWritesApplyInOrderAndEmptyIsNotAbsent(t *testing.T) {
	s := openOn(t, vfs.NewMem())
	check(t, s.Commit([]engine.Write{set("a", "1"), set("a", "2"), set("b", "1"), {Key: []byte("b")}, set("c", "")}))
	for key, want := range map[string][]byte{"a": []byte("2"), "b": nil, "c": {}} {
		got, err := s.Get([]byte(key))
		if err != nil || !slices.Equal(got, want) || (got == nil) != (want == nil) {
			t.Errorf("Get(%q) = %#v, %v; want %#v", key, got, err, want)
		}
	}
}

func TestScanKeepsToItsBounds(t *testing.T) {
	s := openOn(t, vfs.NewMem())
	check(t, s.Commit([]engine.Write{set("a", "0"), set("b1", "1"), set("b2", "2"), set("b\xff\xff", "3"), set("c", "4"), set("\xff", "5")}))
	for _, c := range []struct{ prefix, from, want string }{
		{"b", "", "b1=1 b2=2 b\xff\xff=3"},
		{"b", "b2", "b2=2 b\xff\xff=3"},
		{"b", "d", ""},
		{"b\xff", "", "b\xff\xff=3"},
		{"\xff", "", "\xff=5"},
		{"", "c", "c=4 \xff=5"},
	} {
		if got := scan(t, s, c.prefix, c.from); got != c.want {
			t.Errorf("Scan(%q, %q) = %q, want %q", c.prefix, c.from, got, c.want)
		}
	}
	visits := 0
	check(t, s.Scan(nil, nil, func(_, _ []byte) bool { visits++; return false }))
	if visits != 1 {
		t.Errorf("a scan told to stop made %d visits", visits)
	}
}

// Pebble pools its iterators. Under the race detector, one that has had bounds before
// panics on a bound that is empty but not nil.
func TestAnEmptyPrefixScansEverythingAfterABoundedScan(t *testing.T) {
	s := openOn(t, vfs.NewMem())
	check(t, s.Commit([]engine.Write{set("a", "1"), set("b", "2")}))
	for range 50 {
		if got := scan(t, s, "b", "") + ", " + scan(t, s, "", ""); got != "b=2, a=1 b=2" {
			t.Fatalf("the scans gave %q", got)
		}
	}
}

func TestEveryCommitSurvivesACrash(t *testing.T) {
	disk := vfs.NewCrashableMem()
	s := openOn(t, disk)
	for i := range 5 {
		n := fmt.Sprint(i)
		check(t, s.Commit([]engine.Write{set("left", n), set("right", n)}))
		survivor := openOn(t, disk.CrashClone(vfs.CrashCloneCfg{}))
		if got, want := scan(t, survivor, "", ""), "left="+n+" right="+n; got != want {
			t.Fatalf("after a crash the store holds %q, want %q", got, want)
		}
	}
}

func TestAFailedSyncFailsTheCommitAndAllThatFollows(t *testing.T) {
	var broken atomic.Bool
	syncs := []errorfs.OpKind{errorfs.OpFileSync, errorfs.OpFileSyncData, errorfs.OpFileSyncTo}
	s := openOn(t, errorfs.Wrap(vfs.NewMem(), errorfs.InjectorFunc(func(op errorfs.Op) error {
		if broken.Load() && slices.Contains(syncs, op.Kind) {
			return errors.New("the disk is on fire")
		}
		return nil
	})))
	broken.Store(true)
	err := s.Commit([]engine.Write{set("a", "1")})
	if err == nil || !strings.Contains(err.Error(), "on fire") {
		t.Fatalf("Commit = %v, want the disk's error", err)
	}
	broken.Store(false)
	if value, err := s.Get([]byte("a")); err == nil {
		t.Errorf("Get showed %q, which was never synced", value)
	}
	if s.Commit([]engine.Write{set("b", "1")}) == nil {
		t.Error("a commit succeeded after a failed one")
	}
}

func TestACommitOfFourGiBIsRefusedAndTheStoreGoesOn(t *testing.T) {
	s := openOn(t, vfs.NewMem())
	writes := slices.Repeat([]engine.Write{{Key: []byte("a"), Value: make([]byte, 1<<20)}}, 4<<10)
	if err := s.Commit(writes); err == nil || !strings.Contains(err.Error(), "at most") {
		t.Errorf("Commit = %v", err)
	}
	check(t, s.Commit([]engine.Write{set("b", "1")}))
	if got := scan(t, s, "", ""); got != "b=1" {
		t.Errorf("the store holds %q", got)
	}
}

func TestAFolderHasOneUserUnderAnyName(t *testing.T) {
	t.Chdir(t.TempDir())
	s, err := Open("peer")
	check(t, err)
	absolute, err := filepath.Abs("peer")
	check(t, err)
	for _, dir := range []string{"peer", absolute} {
		if _, err := Open(dir); !errors.Is(err, fault.Conflict) || !strings.Contains(err.Error(), "in use") {
			t.Errorf("a second Open(%q) = %v", dir, err)
		}
	}
	if err := CheckFree("peer"); !errors.Is(err, fault.Conflict) {
		t.Errorf("CheckFree of an open store = %v", err)
	}
	check(t, s.Close())
	check(t, CheckFree("peer"))
	if _, err := s.Get([]byte("a")); !errors.Is(err, ErrClosed) {
		t.Errorf("Get after Close = %v", err)
	}
	info, err := os.Stat(filepath.Join("peer", subfolder))
	check(t, err)
	if runtime.GOOS != "windows" && info.Mode().Perm() != 0o700 {
		t.Errorf("the store has mode %v", info.Mode())
	}
}

func TestAnUnknownFormatIsRefusedUntouched(t *testing.T) {
	for format, want := range map[string]string{"999\n": "has format 999", "garbage": "damaged"} {
		dir := t.TempDir()
		s, err := Open(dir)
		check(t, err)
		check(t, s.Commit([]engine.Write{set("a", "1")}))
		check(t, s.Close())
		path := filepath.Join(dir, subfolder)
		check(t, os.WriteFile(filepath.Join(path, formatFile), []byte(format), 0o600))

		before := contents(t, path)
		if _, err := Open(dir); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("Open with format %q = %v, want %q", format, err, want)
		}
		if !maps.Equal(before, contents(t, path)) {
			t.Errorf("refusing format %q changed the store", format)
		}
	}
}

func contents(t *testing.T, path string) map[string]string {
	t.Helper()
	entries, err := os.ReadDir(path)
	check(t, err)
	files := map[string]string{}
	for _, entry := range entries {
		data, err := os.ReadFile(filepath.Join(path, entry.Name()))
		check(t, err)
		files[entry.Name()] = string(data)
	}
	return files
}
