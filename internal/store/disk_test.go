package store

import (
	"context"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/wait"
)

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	if wait.Poll(ctx, time.Millisecond, holds); ctx.Err() != nil {
		t.Fatalf("gave up waiting until %s", what)
	}
}

// volume is a disk of 32 MiB in memory, of which others have taken some.
type volume struct {
	vfs.FS
	taken atomic.Uint64
}

const volumeBytes = 32 << 20

func (v *volume) used(suffix string) (bytes uint64) {
	names, _ := v.List("/store")
	for _, name := range names {
		if info, err := v.Stat("/store/" + name); err == nil && strings.HasSuffix(name, suffix) {
			bytes += uint64(info.Size())
		}
	}
	return bytes
}

func (v *volume) GetDiskUsage(string) (vfs.DiskUsage, error) {
	return vfs.DiskUsage{TotalBytes: volumeBytes, AvailBytes: volumeBytes - min(v.used("")+v.taken.Load(), volumeBytes)}, nil
}

func noise(key string, size int) engine.Write {
	value := make([]byte, size)
	var seed [32]byte
	copy(seed[:], key)
	_, _ = rand.NewChaCha8(seed).Read(value)
	return engine.Write{Key: []byte(key), Value: value}
}

func TestDeletedDataGivesItsSpaceBack(t *testing.T) {
	t.Parallel()
	const large, small = 40, 4000
	deleteEach := func(format string, count, step int) (writes []engine.Write) {
		for i := 0; i < count; i += step {
			writes = append(writes, engine.Write{Key: fmt.Appendf(nil, format, i)})
		}
		return writes
	}
	// Of 4 MiB in large values and 2 MiB in small ones, at most so much may be left.
	cases := map[string]struct {
		writes  []engine.Write
		restart bool
		most    uint64
	}{
		"a few large values among many small": {deleteEach("large%02d", large, 1), false, 3 << 20},
		"the same, and a restart":             {deleteEach("large%02d", large, 1), true, 3 << 20},
		"every other large value":             {deleteEach("large%02d", large, 2), false, 5 << 20},
		"many small values":                   {deleteEach("small%04d", small, 1), false, 5 << 20},
		"a range":                             {[]engine.Write{{Key: []byte("large"), Prefix: true}}, false, 3 << 20},
	}
	// They wait side by side.
	disks := map[string]*volume{}
	stores := map[string]*Store{}
	for name, c := range cases {
		disk := &volume{FS: vfs.NewMem()}
		s := openOn(t, disk)
		// Its log is reused from then on.
		check(t, s.Commit([]engine.Write{noise("kept", 2<<20)}))
		check(t, s.Commit([]engine.Write{set("kept", "no")}))
		for i := range large {
			writes := []engine.Write{noise(fmt.Sprintf("large%02d", i), 100<<10)}
			for j := i; j < small; j += large {
				writes = append(writes, noise(fmt.Sprintf("small%04d", j), 500))
			}
			check(t, s.Commit(writes))
		}
		check(t, s.db.Compact(t.Context(), []byte{0}, []byte{0xff}, false))
		check(t, s.Commit(append(c.writes, set("kept", "yes"))))
		if c.restart {
			check(t, s.Close())
			s = openOn(t, disk)
		}
		disks[name], stores[name] = disk, s
	}
	for name, c := range cases {
		disk := disks[name]
		eventually(t, "space is given back after deleting "+name, func() bool { return disk.used(".sst") < c.most && disk.used(".log") < 2<<20 })
		check(t, stores[name].Close())
		if got := scan(t, openOn(t, disk), "kept", ""); got != "kept=yes" {
			t.Errorf("after deleting %s, the store has %q", name, got)
		}
	}
}

func TestAStoreThatHeedsItsRoomCanDeleteItsWayOut(t *testing.T) {
	t.Parallel()
	disk := &volume{FS: vfs.NewMem()}
	disk.taken.Store(20 << 20)
	s := openOn(t, disk)
	var deletions []engine.Write
	for i := 0; !s.Space().Full; i++ {
		if w := noise(fmt.Sprint(i*7919%1000, "-", i), 50<<10); s.Room() > int64(len(w.Value)) {
			check(t, s.Commit([]engine.Write{w}))
			deletions = append(deletions, engine.Write{Key: w.Key})
		}
		if disk.used("")+disk.taken.Load() >= volumeBytes {
			t.Fatalf("the volume has filled after %d values", i)
		}
	}
	check(t, s.Commit(deletions))
	eventually(t, "there is room", func() bool { return s.Room() > 2<<20 })
}

func TestFullAndExhaustedDoNotFlap(t *testing.T) {
	p := &space{memtable: 100}
	p.now.Store(&Space{})
	for _, c := range []struct {
		free            uint64
		full, exhausted bool
	}{
		{801, false, false}, {799, true, false}, {850, true, false}, {401, true, false}, {399, true, true}, {599, true, true},
		{601, true, false}, {900, false, false}, {850, false, false},
		// Another program has filled the volume at a stroke.
		{100, true, false}, {49, true, true},
	} {
		p.take(c.free, 800)
		if got := p.now.Load(); got.Full != c.full || got.Exhausted != c.exhausted || c.full != (p.room.Load() == 0) {
			t.Errorf("with %d free, the space is %+v and the room %d", c.free, got, p.room.Load())
		}
	}
}

func TestTheReserveFollowsTheStoreRatherThanTheVolume(t *testing.T) {
	p := &space{memtable: memtableBytes}
	for tables, want := range map[uint64]uint64{0: 128 << 20, 1 << 30: 512 << 20, 10 << 30: 1152 << 20, 9 << 40: 8320 << 20} {
		if got := p.reserve(tables, 0); got != want {
			t.Errorf("with %d bytes of tables, the reserve is %d, want %d", tables, got, want)
		}
	}
}

// gatedOn opens a store whose operations of some kind wait, once shut is set, for a token each.
func gatedOn(t *testing.T, gated func(errorfs.Op) bool) (s *Store, shut *atomic.Bool, arrived, tokens chan struct{}) {
	shut, arrived, tokens = new(atomic.Bool), make(chan struct{}, 100), make(chan struct{})
	s = openOn(t, errorfs.Wrap(vfs.NewMem(), errorfs.InjectorFunc(func(op errorfs.Op) error {
		if shut.Load() && gated(op) {
			arrived <- struct{}{}
			<-tokens
		}
		return nil
	})))
	t.Cleanup(func() {
		shut.Store(false)
		close(tokens)
	})
	return s, shut, arrived, tokens
}

func isSync(op errorfs.Op) bool {
	return op.Kind == errorfs.OpFileSyncData || op.Kind == errorfs.OpFileSync
}

func lookTimes(w *Watch, times int) (stuck time.Duration) {
	for range times {
		stuck = w.Look(time.Second)
	}
	return stuck
}

func TestWatchCountsOnlyItsOwnLooksAtACommitThatIsStuck(t *testing.T) {
	s, shut, arrived, tokens := gatedOn(t, isSync)
	w := s.Watch()
	if stuck := lookTimes(w, 10); stuck != 0 {
		t.Errorf("an idle disk has been stuck for %v", stuck)
	}
	shut.Store(true)
	for _, c := range []struct {
		bytes int
		want  time.Duration
	}{{10, 9 * time.Second}, {10, 9 * time.Second}, {9 << 20, 8 * time.Second}} {
		go func() { _ = s.Commit([]engine.Write{{Key: []byte("k"), Value: make([]byte, c.bytes)}}) }()
		<-arrived
		// What has gone before must not count.
		if stuck := lookTimes(w, 10); stuck != c.want {
			t.Errorf("a commit of %d bytes has been stuck for %v, want %v", c.bytes, stuck, c.want)
		}
		tokens <- struct{}{}
	}
}

func TestWatchBearsWithASlowFlushThatNoCommitWaitsFor(t *testing.T) {
	s, shut, arrived, _ := gatedOn(t, func(op errorfs.Op) bool { return isSync(op) && isTable(op.Path) })
	check(t, s.Commit([]engine.Write{set("a", "1")}))
	shut.Store(true)
	_, err := s.db.AsyncFlush()
	check(t, err)
	<-arrived
	if stuck := lookTimes(s.Watch(), 10); stuck != 0 {
		t.Errorf("the disk has been stuck for %v", stuck)
	}
}

func TestWatchSeesAReadThatIsStuck(t *testing.T) {
	s, shut, arrived, _ := gatedOn(t, func(op errorfs.Op) bool { return op.Kind == errorfs.OpFileReadAt })
	check(t, s.Commit([]engine.Write{set("a", "1")}))
	check(t, s.db.Flush())
	shut.Store(true)
	go func() { _, _ = s.Get([]byte("a")) }()
	<-arrived
	w := s.Watch()
	eventually(t, "the read counts as stuck", func() bool { return w.Look(time.Second) > 5*time.Second })
}
