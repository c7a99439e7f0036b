package store

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/fpnode/fpnode/internal/engine"
)

// fill commits until the store fails, and returns the number of commits that succeeded.
func fill(s *Store, most int) (commits int, err error) {
	// Large enough that Pebble soon starts new logs and flushes the old.
	bulk := engine.Write{Key: []byte("bulk"), Value: make([]byte, 3<<20)}
	for ; commits < most; commits++ {
		if err := s.Commit([]engine.Write{bulk, set(fmt.Sprint("commit ", commits), "")}); err != nil {
			return commits, err
		}
	}
	return commits, nil
}

func wantCommits(t *testing.T, s *Store, commits int) {
	t.Helper()
	for i := range commits {
		if value, err := s.Get(fmt.Append(nil, "commit ", i)); value == nil {
			t.Fatalf("commit %d of %d succeeded and is gone: %v", i, commits, err)
		}
	}
}

func TestAFailingFileFailsTheStoreAndLosesNoCommit(t *testing.T) {
	for file, cause := range map[string]syscall.Errno{".log": syscall.ENOSPC, ".sst": syscall.ENOSPC, "MANIFEST": syscall.EIO, tallyFile: syscall.EIO} {
		t.Run(file, func(t *testing.T) {
			t.Parallel()
			var broken atomic.Bool
			memory := vfs.NewCrashableMem()
			s := openOn(t, errorfs.Wrap(memory, errorfs.InjectorFunc(func(op errorfs.Op) error {
				if broken.Load() && op.Kind.ReadOrWrite() == errorfs.OpIsWrite && strings.Contains(op.Path, file) {
					return cause
				}
				return nil
			})))
			broken.Store(true)
			commits, err := fill(s, 100)
			if err == nil || !strings.Contains(err.Error(), cause.Error()) {
				t.Fatalf("after %d commits, Commit = %v, want %q", commits, err, cause)
			}
			<-s.Failed()
			if _, got := s.Get([]byte("bulk")); !errors.Is(got, s.Err()) {
				t.Errorf("Get = %v, want %v", got, s.Err())
			}
			check(t, s.Close())
			wantCommits(t, openOn(t, memory.CrashClone(vfs.CrashCloneCfg{})), commits)
			// The folder is free again, without a restart of the program.
			wantCommits(t, openOn(t, memory), commits)
		})
	}
}

// Each round lets one more write through, until opening and committing need no more.
func TestADiskThatFillsAtAnyWriteIsReported(t *testing.T) {
	original := vfs.NewCrashableMem()
	first := openOn(t, original)
	check(t, first.Commit([]engine.Write{set("commit 0", "")}))

	var rounds sync.WaitGroup
	var survived atomic.Int32
	for room := range 100 {
		rounds.Go(func() {
			t.Run(fmt.Sprint(room), func(t *testing.T) {
				var writes atomic.Int64
				memory, commits := original.CrashClone(vfs.CrashCloneCfg{}), 1
				s, err := OpenOn(errorfs.Wrap(memory, errorfs.InjectorFunc(func(op errorfs.Op) error {
					if op.Kind.ReadOrWrite() == errorfs.OpIsWrite && op.Kind != errorfs.OpLock && writes.Add(1) > int64(room) {
						return syscall.ENOSPC
					}
					return nil
				})), "/store")
				if err == nil {
					if err = s.Commit([]engine.Write{set("commit 1", "")}); err == nil {
						commits++
						survived.Add(1)
					}
					_ = s.Close()
				}
				if err != nil && !strings.Contains(err.Error(), syscall.ENOSPC.Error()) {
					t.Errorf("the error does not name the cause: %v", err)
				}
				wantCommits(t, openOn(t, memory.CrashClone(vfs.CrashCloneCfg{})), commits)
			})
		})
	}
	if rounds.Wait(); survived.Load() == 0 {
		t.Error("no round had room for all the writes, so the last ones never failed")
	}
}

func TestATableDeletedUnderARunningStoreFailsTheRead(t *testing.T) {
	disk := vfs.NewMem()
	s := openOn(t, disk)
	check(t, s.Commit([]engine.Write{set("a", "1")}))
	check(t, s.db.Flush())
	removeAll(t, disk, ".sst")
	if _, err := s.Get([]byte("a")); err == nil || !strings.Contains(err.Error(), ".sst") {
		t.Errorf("Get = %v, want an error that names the file", err)
	}
}

func removeAll(t *testing.T, disk vfs.FS, suffix string) {
	t.Helper()
	files, err := disk.List("/store")
	check(t, err)
	for _, file := range files {
		if strings.HasSuffix(file, suffix) {
			check(t, disk.Remove("/store/"+file))
		}
	}
}
