package store

import (
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/fpnode/fpnode/internal/engine"
)

const markKey = "mark"

var (
	refusing  = Options{MarkLoss: func(Reader) ([]engine.Write, error) { return []engine.Write{set(markKey, "")}, nil }}
	accepting = Options{MarkLoss: refusing.MarkLoss, AcceptLoss: true}
)

// folder is the files of a store that is not open.
type folder map[string]string

func readFolder(t *testing.T, disk vfs.FS) folder {
	t.Helper()
	names, err := disk.List("/store")
	check(t, err)
	f := folder{}
	for _, name := range slices.DeleteFunc(names, func(name string) bool { return name == lockFile }) {
		file, err := disk.Open("/store/" + name)
		check(t, err)
		data, err := io.ReadAll(file)
		check(t, err)
		check(t, file.Close())
		f[name] = string(data)
	}
	return f
}

// disk holds the files, all of them synced.
func (f folder) disk(t *testing.T) *vfs.MemFS {
	t.Helper()
	disk := vfs.NewCrashableMem()
	check(t, disk.MkdirAll("/store", 0o700))
	check(t, syncFolder(disk, "/"))
	for name, data := range f {
		check(t, replaceFile(disk, "/store/"+name, []byte(data)))
	}
	return disk
}

// newest names the file with the highest number among those whose names have a part.
func (f folder) newest(part string) (newest string) {
	for name := range f {
		if strings.Contains(name, part) && !strings.HasPrefix(name, "marker") {
			newest = max(newest, name)
		}
	}
	return newest
}

// killed is what SIGKILL leaves.
func killed(disk *vfs.MemFS) *vfs.MemFS {
	return disk.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: 100, RNG: rand.New(rand.NewPCG(0, 0))})
}

func commitKey(number uint64) string { return fmt.Sprintf("commit %03d", number) }

// grow makes commits that each leave a key of their own.
func grow(t *testing.T, s *Store, commits int) {
	t.Helper()
	for range commits {
		check(t, s.Commit([]engine.Write{set(commitKey(s.commits+1), "contents")}))
	}
}

// holdings returns how many of grow's commits a store has, and fails the test at a gap.
func holdings(t *testing.T, s *Store) (commits int, marked bool, err error) {
	t.Helper()
	var keys []string
	err = s.Scan(nil, nil, func(key, _ []byte) bool {
		keys = append(keys, string(key))
		return true
	})
	if err != nil {
		return 0, false, err
	}
	if marked = slices.Contains(keys, markKey); marked {
		keys = keys[:len(keys)-1]
	}
	for i, key := range keys {
		if key != commitKey(uint64(i+1)) {
			t.Fatalf("the store has a gap: %q", keys)
		}
	}
	return len(keys), marked, nil
}

// sampleCommits is how many commits each sample has.
const sampleCommits = 12

// samples are whole stores, of each shape that a stop can leave.
func samples(t *testing.T) map[string]folder {
	all := map[string]folder{}
	stop := func(shape string, disk *vfs.MemFS, s *Store) {
		all[shape+", killed"] = readFolder(t, killed(disk))
		check(t, s.Close())
		all[shape+", closed"] = readFolder(t, disk)
	}
	disk := folder{}.disk(t)
	s := openOn(t, disk)
	grow(t, s, sampleCommits)
	stop("one log", disk, s)

	// A start moves the log to a table, and deletes it. A flush keeps it for reuse.
	disk = folder{}.disk(t)
	s = openOn(t, disk)
	grow(t, s, 3)
	check(t, s.Close())
	s = openOn(t, disk)
	grow(t, s, 3)
	check(t, s.db.Compact(t.Context(), nil, []byte("z"), false))
	grow(t, s, 3)
	check(t, s.Close())
	s = openOn(t, disk)
	grow(t, s, 3)
	stop("tables", disk, s)

	disk = folder{}.disk(t)
	s = openOn(t, disk)
	grow(t, s, 4)
	check(t, s.db.Flush())
	grow(t, s, 4)
	twoLogs := readFolder(t, killed(disk))
	check(t, s.db.Flush())
	grow(t, s, 4)
	stop("a reused log", disk, s)

	// The kill comes before the second flush has reached the manifest.
	for name, data := range all["a reused log, closed"] {
		if isLog(name) || name == tallyFile {
			twoLogs[name] = data
		}
	}
	all["two logs"] = twoLogs
	return all
}

// asFormatFirst is the same store as that format would have left it.
func (f folder) asFormatFirst() folder {
	old := maps.Clone(f)
	old[formatFile], old[tallyFile] = "1\n", f[tallyFile][:noteBytes]
	return old
}
