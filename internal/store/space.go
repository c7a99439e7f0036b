package store

import (
	"context"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/wait"
)

var _ engine.Finite = (*Store)(nil)

const (
	// Logs, tables and compactions all grow with the memtable, so on a small volume that
	// is one part in memtablesPerVolume.
	memtablesPerVolume = 128
	minMemtableBytes   = 256 << 10

	// The reserve has room for reservedLogs memtables, in logs and flushes. It has room too for
	// the largest compaction. That is all the tables, up to reservedTables memtables, and in a
	// large store a tenth of them, up to maxCompactionBytes. A burst of writes can raise it.
	reservedLogs       = 8
	reservedTables     = 24
	maxCompactionBytes = 8 << 30

	// measurePause is how soon the store sees what others have done to the volume.
	measurePause = 500 * time.Millisecond
)

// Space is what the store knows of its volume. Free is zero if the system does not tell.
type Space struct {
	// Free is the bytes that can still be written, and Reserve those that the store needs in
	// order to delete anything.
	Free, Reserve uint64
	// Full is set from when Free falls below Reserve until it is an eighth above. Exhausted is
	// set if half of what was then left has gone too, until it is back at three quarters.
	Full, Exhausted bool
}

// space keeps a Space up to date.
type space struct {
	// memtable is the size of one, and never changes.
	memtable uint64
	now      atomic.Pointer[Space]
	// room is engine.Finite's, and measuredRoom what it was before the latest commits.
	room, measuredRoom atomic.Int64

	// measuring keeps the measurements in order, and guards left.
	measuring sync.Mutex
	// left is the most that has been free since the volume became full.
	left    uint64
	changed chan struct{}
}

func (p *space) open(disk vfs.FS, path string) {
	p.memtable, p.changed = memtableBytes, make(chan struct{}, 1)
	if usage, err := disk.GetDiskUsage(path); err == nil && usage.TotalBytes > 0 {
		p.memtable = min(max(usage.TotalBytes/memtablesPerVolume, minMemtableBytes), memtableBytes)
	}
	p.now.Store(&Space{})
	p.room.Store(math.MaxInt64)
}

// reserve is for tables of some size. Those at the top, in level 0 and the next, are compacted at once.
func (p *space) reserve(tables, top uint64) uint64 {
	return reservedLogs*p.memtable + max(top, min(tables, reservedTables*p.memtable), min(tables/10, maxCompactionBytes))
}

func (p *space) take(free, reserve uint64) {
	before, now := p.now.Load(), &Space{Free: free, Reserve: reserve}
	now.Full = free < now.Reserve || before.Full && free < now.Reserve+now.Reserve/8
	var room int64
	if now.Full {
		p.left = min(max(p.left, free), now.Reserve)
		now.Exhausted = free < p.left/2 || before.Exhausted && free < p.left/4*3
	} else {
		// A byte is written to a log and a table, and then compacted. The last messages may take
		// a quarter of the reserve, or large ones would be refused by a disk that is never full.
		p.left, room = 0, int64(min(free-now.Reserve/4*3, math.MaxInt64)/3)
	}
	p.now.Store(now)
	p.room.Store(room)
	p.measuredRoom.Store(room)
	if now.Full != before.Full || now.Exhausted != before.Exhausted {
		select {
		case p.changed <- struct{}{}:
		default:
		}
	}
}

// Space never waits for the disk.
func (s *Store) Space() Space { return *s.space.now.Load() }

// SpaceChanged wakes one reader when Full or Exhausted has changed.
func (s *Store) SpaceChanged() <-chan struct{} { return s.space.changed }

// Room implements engine.Finite.
func (s *Store) Room() int64 { return s.space.room.Load() }

// spend follows a commit. The nearer the volume is to full, the more often it is measured.
func (s *Store) spend(db *pebble.DB, bytes uint64) {
	if measured := s.space.measuredRoom.Load(); s.space.room.Add(-int64(bytes)) < measured-measured/8 {
		s.measure(db)
	}
}

func (s *Store) measure(db *pebble.DB) {
	p := &s.space
	p.measuring.Lock()
	defer p.measuring.Unlock()
	usage, err := s.disk.GetDiskUsage(s.path)
	if err != nil || usage.TotalBytes == 0 {
		return
	}
	m := db.Metrics()
	top := m.Levels[0].TablesSize
	if next := slices.IndexFunc(m.Levels[1:], func(level pebble.LevelMetrics) bool { return level.TablesSize > 0 }); next >= 0 {
		// If it is far above its limit, Pebble has an empty level above it for the next compaction.
		top += min(m.Levels[1+next].TablesSize, top+int64(reservedTables*p.memtable))
	}
	// A compaction under way is what the reserve is for.
	p.take(usage.AvailBytes+uint64(max(m.Compact.InProgressBytes, 0)), p.reserve(m.Table.Local.LiveSize, uint64(top)))
}

func (s *Store) remeasure() {
	_ = s.use(func(db *pebble.DB) error { // A store that has failed says so elsewhere.
		s.measure(db)
		return nil
	})
}

func (s *Store) keepMeasuring(ctx context.Context) {
	for wait.Sleep(ctx, measurePause) {
		s.remeasure()
	}
}
