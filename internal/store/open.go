package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/logs"
	"github.com/fpnode/fpnode/internal/openfiles"
)

const (
	// subfolder holds the database, apart from the peer's other files.
	subfolder = "store"

	// pebbleFormat tells a damaged log from one with a torn tail. Every store has it,
	// so verify takes an older one for damage.
	pebbleFormat = pebble.FormatTableFormatV6

	cacheBytes = 64 << 20
	blockBytes = 16 << 10
	openTables = 1000
	// memtableBytes is also about what Pebble reserves on disk for each log. A small volume has less.
	memtableBytes = 16 << 20
	// memtables is how many may be in memory before writes stall.
	memtables = 3
	// keptLogs is the current log, and those that Pebble keeps for reuse.
	keptLogs = memtables + 2
	// Flushes of many agents overlap all that is stored, so each compaction of them rewrites
	// that. Waiting for more of them makes writes cheaper, and scans dearer: a scan looks into each.
	flushesPerCompaction = 8
	// flushesToStall is how many may wait for their compaction before writes stall.
	flushesToStall = 40
	// rangeFlushDelay gets deletions of ranges out of the memtable, where each slows reads.
	rangeFlushDelay = 2 * time.Second
	// bloomBits spares most reads of an absent key the disk: 1% false positives.
	bloomBits = 10
)

var log = logs.Named("store")

// ErrEmpty matches the refusal that Options.MustExist asks for.
var ErrEmpty = errors.New("the store is missing or empty")

// Options say what to make of a store that is not whole. A store that is refused
// is left as it was.
type Options struct {
	// MustExist refuses a store that is missing, or has no commit.
	MustExist bool
	// MarkLoss is shown what is left of a store that may have lost its latest commits.
	// It returns the writes that record this, or why what is left is of no use.
	// Without it, no loss can be accepted.
	MarkLoss func(left Reader) ([]engine.Write, error)
	// AcceptLoss opens such a store, with those writes committed. It does nothing to
	// a store that is whole.
	AcceptLoss bool
}

// Open is Options.Open with no options.
func Open(dir string) (*Store, error) { return Options{}.Open(dir) }

// OpenOn is Options.OpenOn with no options.
func OpenOn(disk vfs.FS, path string) (*Store, error) { return Options{}.OpenOn(disk, path) }

// Open opens the store in a peer's folder, creating both if need be. Only the
// owner can read it, because it holds the peer's key and the cluster's secret.
func (o Options) Open(dir string) (*Store, error) {
	path := filepath.Join(dir, subfolder)
	if _, err := os.Stat(path); o.MustExist && errors.Is(err, fs.ErrNotExist) {
		return nil, ErrEmpty
	}
	if err := os.MkdirAll(path, 0o700); err != nil {
		return nil, fmt.Errorf("cannot use the folder %s: %w", dir, err)
	}
	path, err := canonical(path)
	if err == nil {
		err = makePrivate(dir)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot use the folder %s: %w", dir, err)
	}
	return o.OpenOn(vfs.Default, path)
}

// OpenOn is Open for a database folder that exists on the given disk. Tests use it
// to make the disk fail.
func (o Options) OpenOn(disk vfs.FS, path string) (_ *Store, err error) {
	s := &Store{dir: disk.PathDir(path), path: path}
	s.failing, s.setFailure = context.WithCancelCause(context.Background())
	s.disk = &failStopFS{FS: disk, report: func(err error) { _ = s.fail(err) }}
	if s.lock, err = lockFolder(disk, path); err != nil {
		return nil, err
	}
	var upkeep context.Context
	upkeep, s.stopUpkeep = context.WithCancel(s.failing)
	s.space.open(disk, path)
	err = s.await(func() error {
		s.mu.Lock()
		defer s.mu.Unlock()
		return s.guard(func() error { return s.load(o) })
	})
	if err == nil {
		// It bypasses s.disk, so that it can be closed after that has halted.
		err = s.guard(func() (err error) {
			s.tally, err = disk.OpenReadWrite(disk.PathJoin(path, tallyFile), vfs.WriteCategoryUnspecified)
			return err
		})
	}
	if err := cmp.Or(err, s.Err()); err != nil {
		_ = s.Close() // It has nothing to add.
		return nil, err
	}
	s.churn.rotated.Store(false) // A start reuses no log.
	s.remeasure()
	go s.keepMeasuring(upkeep)
	go s.keepReclaiming(upkeep)
	return s, nil
}

// load writes nothing until the store has been verified.
func (s *Store) load(o Options) error {
	found, err := s.verify()
	if err != nil {
		return err
	}
	s.commits = found.end
	switch {
	case found.flaw != nil:
		return s.loadFlawed(found, o)
	case found.end == 0 && o.MustExist:
		return ErrEmpty
	case found.blank:
		// A database without our files would look damaged.
		if err := s.writeOwnFiles(found.format); err != nil {
			return err
		}
		return s.openDatabase()
	}
	// The last commit may be durable only once Pebble has flushed it.
	if err := s.openDatabase(); err != nil {
		return err
	}
	return s.writeOwnFiles(found.format)
}

func (s *Store) loadFlawed(found findings, o Options) error {
	mark, err := s.judgeLoss(found.chain, o)
	if err != nil {
		return err
	}
	if err := s.cutBack(found.chain); err != nil {
		return err
	}
	if err := s.openDatabase(); err != nil {
		return err
	}
	if err := s.commit(s.db, mark); err != nil {
		return err
	}
	return s.writeOwnFiles(found.format)
}

// writeOwnFiles is also the whole of the migration from formatFirst.
func (s *Store) writeOwnFiles(format uint64) error {
	if err := writeTally(s.disk, s.path, s.commits); err != nil || format == currentFormat {
		return err
	}
	return writeFormat(s.disk, s.path)
}

func (s *Store) openDatabase() (err error) {
	if s.db, err = pebble.Open(s.path, s.pebbleOptions(&view{FS: padder{tableBufferer{manifestSyncer{s.disk}}, &s.shedding}})); err != nil {
		return unreadable(err)
	}
	return nil
}

func (s *Store) pebbleOptions(disk vfs.FS) *pebble.Options {
	options := &pebble.Options{
		FS:                          disk,
		FormatMajorVersion:          pebbleFormat,
		CacheSize:                   cacheBytes,
		MaxOpenFiles:                openfiles.Share(openTables),
		MemTableSize:                s.space.memtable,
		LBaseMaxBytes:               int64(4 * s.space.memtable),
		MaxManifestFileSize:         int64(2 * s.space.memtable),
		FlushDelayDeleteRange:       rangeFlushDelay,
		MemTableStopWritesThreshold: memtables,
		L0CompactionThreshold:       2 * flushesPerCompaction, // Pebble starts at half of it.
		L0StopWritesThreshold:       flushesToStall,
		Logger:                      pebbleLog{s},
		EventListener:               s.listener(),
	}
	// The other levels inherit these, and double the size.
	options.TargetFileSizes[0] = int64(s.space.memtable / 8)
	options.Levels[0].FilterPolicy, options.Levels[0].BlockSize = bloom.FilterPolicy(bloomBits), blockBytes
	return options
}
