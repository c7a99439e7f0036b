package store

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2"

	"github.com/fpnode/fpnode/internal/wait"
)

// Pebble compacts only as new writes push it to, and guesses what a deletion frees from the
// mean size of a value. So deleted data can keep its space for ever. After deletions, a sweep
// therefore reads what is live in each range of keys, and compacts the ranges that are
// largely dead. It needs no record of the deletions, so a restart loses nothing.
const (
	reclaimPause = time.Second
	// The store is quiet while it is written less than quietBytes in each pause, and idle
	// while less than idleBytes. Each counts once it has lasted for calmPauses.
	quietBytes = 1 << 20
	idleBytes  = 16 << 10
	calmPauses = 5

	// A sweep waits for so many times as long as the last one read, and for at least so long.
	fullSpacing, fullGap   = 4, time.Second
	quietSpacing, quietGap = 100, 5 * time.Second
	busySpacing, busyGap   = 200, time.Minute
	// eagerSpacing replaces quietSpacing once much of the store has been deleted.
	eagerSpacing = 10
	// A sweep rests for so many times as long as it reads, unless the volume is full.
	restShare = 3

	// A range is compacted if one part in deadShare is dead. On a full volume it takes less.
	deadShare     = 4
	fullDeadShare = 32
	// trailerBytes is what Pebble adds to a key in a table.
	trailerBytes = 8
)

// churn is what has happened since the reclaimer last took it.
type churn struct {
	bytes, deletions atomic.Uint64
	// rotated is set once a log has been filled, and kept for reuse.
	rotated atomic.Bool
}

type reclaimer struct {
	store *Store
	// quiet and idle count pauses in a row.
	quiet, idle int
	// deletions is those since the last sweep. That ended at swept, having read so many keys
	// in that time.
	deletions, keys uint64
	swept           time.Time
	reading         time.Duration
	wasFull         bool
}

func (s *Store) keepReclaiming(ctx context.Context) {
	// The last run may have stopped before its sweep.
	r := &reclaimer{store: s, deletions: 1, swept: time.Now()}
	for wait.Sleep(ctx, reclaimPause) {
		_ = s.use(func(db *pebble.DB) error { // A store that has failed says so elsewhere.
			if err := r.advance(ctx, db); !errors.Is(err, context.Canceled) {
				return err
			}
			return nil
		})
	}
}

func (r *reclaimer) advance(ctx context.Context, db *pebble.DB) error {
	s := r.store
	written, full := s.churn.bytes.Swap(0), s.Space().Full
	r.deletions += s.churn.deletions.Swap(0)
	if r.quiet++; written >= quietBytes {
		r.quiet = 0
	}
	if r.idle++; written >= idleBytes {
		r.idle = 0
	}
	if full && !r.wasFull {
		// What was not worth a compaction may now be.
		r.deletions++
	}
	r.wasFull = full
	// A compaction would free nothing that a snapshot holds.
	if r.due(full, time.Since(r.swept)) && db.Metrics().Snapshots.Count == 0 {
		if err := r.sweep(ctx, db, full); err != nil {
			return err
		}
	}
	if unhurried := full || r.idle >= calmPauses; unhurried && s.churn.rotated.Load() {
		return s.shedLogs(ctx, db)
	}
	return nil
}

func (r *reclaimer) due(full bool, since time.Duration) bool {
	switch {
	case r.deletions == 0:
		return false
	case full:
		return since >= max(fullGap, fullSpacing*r.reading)
	case r.quiet < calmPauses:
		return since >= max(busyGap, busySpacing*r.reading)
	case r.deletions >= r.keys/deadShare:
		return since >= max(quietGap, eagerSpacing*r.reading)
	default:
		return since >= max(quietGap, quietSpacing*r.reading)
	}
}

func (r *reclaimer) sweep(ctx context.Context, db *pebble.DB, full bool) error {
	r.deletions, r.keys, r.reading = 0, 0, 0
	defer func() { r.swept = time.Now() }()
	memtable, share := r.store.space.memtable, uint64(deadShare)
	if full {
		share = fullDeadShare
	}
	ranges, err := keyRanges(db, 2*memtable)
	if err != nil {
		return err
	}
	for _, k := range ranges {
		size, err := db.EstimateDiskUsage(k.from, k.to)
		if err != nil {
			return err
		}
		if size < memtable/share {
			continue
		}
		began := time.Now()
		keys, live, err := k.live(ctx, db)
		if err != nil {
			return err
		}
		took := time.Since(began)
		r.keys, r.reading = r.keys+keys, r.reading+took
		if !full && !wait.Sleep(ctx, restShare*took) {
			return ctx.Err()
		}
		// Tables are compressed.
		if float64(live)*float64(k.size)/float64(k.raw) > float64(size-size/share) {
			continue
		}
		if err := db.Compact(ctx, k.from, k.to, false); err != nil {
			return err
		}
	}
	return nil
}

// keyRange is a part of the store. The tables that begin in it have a size, and hold raw bytes.
type keyRange struct {
	from, to  []byte
	size, raw uint64
}

// keyRanges cuts the keys of all tables into ranges of about some size.
func keyRanges(db *pebble.DB, size uint64) (ranges []keyRange, _ error) {
	levels, err := db.SSTables(pebble.WithProperties())
	if err != nil {
		return nil, err
	}
	tables := slices.Concat(levels...)
	slices.SortFunc(tables, func(a, b pebble.SSTableInfo) int { return bytes.Compare(a.Smallest.UserKey, b.Smallest.UserKey) })
	var end []byte
	for _, t := range tables {
		first, last := t.Smallest.UserKey, len(ranges)-1
		if last < 0 || ranges[last].size >= size && !bytes.Equal(first, ranges[last].from) {
			if last >= 0 {
				ranges[last].to = first
			}
			ranges = append(ranges, keyRange{from: first})
			last++
		}
		if bytes.Compare(t.Largest.UserKey, end) >= 0 {
			end = append(clone(t.Largest.UserKey), 0)
		}
		k := &ranges[last]
		k.to, k.size, k.raw = end, k.size+t.Size, k.raw+t.Properties.RawKeySize+t.Properties.RawValueSize
	}
	return ranges, nil
}

// live counts the keys in the range that have a value, and their raw bytes.
func (k *keyRange) live(ctx context.Context, db *pebble.DB) (keys, raw uint64, _ error) {
	iter, err := db.NewIter(&pebble.IterOptions{LowerBound: k.from, UpperBound: k.to})
	if err != nil {
		return 0, 0, err
	}
	for iter.First(); iter.Valid() && ctx.Err() == nil; iter.Next() {
		value := iter.LazyValue()
		keys, raw = keys+1, raw+uint64(len(iter.Key())+trailerBytes+value.Len())
	}
	if err := iter.Close(); err != nil {
		return 0, 0, err
	}
	return keys, raw, ctx.Err()
}

// shedLogs gives back the space of the logs that Pebble keeps for reuse. It cannot be told to
// drop them, but each flush takes one, which the padder then replaces with an empty file.
func (s *Store) shedLogs(ctx context.Context, db *pebble.DB) error {
	defer s.churn.rotated.Store(false)
	s.shedding.Store(true)
	defer s.shedding.Store(false)
	for range keptLogs {
		flushed, err := db.AsyncFlush()
		if err != nil {
			return err
		}
		select {
		case <-flushed:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}
