package store

import (
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/fpnode/fpnode/internal/engine"
)

func TestSmallCommitsDoNotLengthenTheLog(t *testing.T) {
	dir := t.TempDir()
	s, err := Open(dir)
	check(t, err)
	defer func() { check(t, s.Close()) }()
	lengths := map[int64]bool{}
	for i := range 100 {
		check(t, s.Commit([]engine.Write{set(fmt.Sprint("commit ", i), strings.Repeat("x", 200))}))
		logs, err := filepath.Glob(filepath.Join(dir, subfolder, "*.log"))
		check(t, err)
		info, err := vfs.Default.Stat(logs[len(logs)-1])
		check(t, err)
		lengths[info.Size()] = true
	}
	if len(lengths) != 1 {
		t.Errorf("the log had %d lengths", len(lengths))
	}
}

// The power fails just before some syncs, with any part of what they were to write on
// the disk. Commits of all sizes cross the ends of the padding and of several logs.
func TestPaddingNeitherOverwritesNorHidesACommit(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	memory, crashes := vfs.NewCrashableMem(), make(chan *vfs.MemFS, 1)
	tearing := vfs.CrashCloneCfg{UnsyncedDataPercent: 50, RNG: rand.New(rand.NewPCG(3, 4))}
	s := openOn(t, errorfs.Wrap(memory, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind == errorfs.OpFileSyncData && strings.HasSuffix(op.Path, ".log") && len(crashes) == 0 {
			crashes <- memory.CrashClone(tearing)
		}
		return nil
	})))
	for i := range 200 {
		select {
		case <-crashes:
		default:
		}
		size := random.IntN(smallCommit)
		if i%10 == 0 {
			size = random.IntN(padBytes)
		}
		check(t, s.Commit([]engine.Write{set(fmt.Sprint("commit ", i), strings.Repeat("x", size))}))
		if i%3 == 0 {
			survivor := openOn(t, <-crashes)
			wantCommits(t, survivor, i)
			check(t, survivor.Close())
		}
	}
}
