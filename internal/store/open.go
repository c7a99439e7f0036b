package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/logs"
)

const (
	// subfolder holds the database, apart from the peer's other files.
	subfolder = "store"
	// lockFile is the one that Pebble, and so its tools, would lock.
	lockFile = "LOCK"

	// pebbleFormat tells a damaged log from one with a torn tail. Raising it
	// upgrades every store that is opened, and cannot be undone.
	pebbleFormat = pebble.FormatTableFormatV6

	cacheBytes = 64 << 20
	// memtableBytes is also about what Pebble reserves on disk for each log.
	memtableBytes = 16 << 20
	// bloomBits spares most reads of an absent key the disk: 1% false positives.
	bloomBits = 10
)

var log = logs.Named("store")

// Open opens the store in a peer's folder, creating both if need be. Only the
// owner can read it, because it holds the peer's key and the cluster's secret.
func Open(dir string) (*Store, error) {
	path := filepath.Join(dir, subfolder)
	if err := os.MkdirAll(path, 0o700); err != nil {
		return nil, fmt.Errorf("cannot use the folder %s: %w", dir, err)
	}
	path, err := canonical(path)
	if err == nil {
		err = os.Chmod(path, 0o700)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot use the folder %s: %w", dir, err)
	}
	return OpenOn(vfs.Default, path)
}

// CheckFree returns an error if a running peer has the store in dir open.
func CheckFree(dir string) error {
	path, err := canonical(filepath.Join(dir, subfolder))
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil {
		return fmt.Errorf("cannot use the folder %s: %w", dir, err)
	}
	lock, err := lockFolder(vfs.Default, path)
	if err != nil {
		return err
	}
	return lock.Close()
}

// canonical gives a folder one name: within a process, Pebble locks by name.
func canonical(path string) (string, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return "", err
	}
	return filepath.EvalSymlinks(path)
}

func lockFolder(disk vfs.FS, path string) (io.Closer, error) {
	lock, err := disk.Lock(disk.PathJoin(path, lockFile))
	if err == nil {
		return lock, nil
	}
	dir := disk.PathDir(path)
	// A held lock fails in a way of its own on each system, but never as a PathError.
	if _, unusable := errors.AsType[*fs.PathError](err); unusable {
		return nil, fmt.Errorf("cannot use the folder %s: %w", dir, err)
	}
	return nil, fault.New(fault.Conflict, "the folder %s is in use by another peer, which holds its lock; stop that peer, or give this one a folder of its own", dir)
}

// OpenOn is Open for a database folder that exists on the given disk. Tests use it
// to make the disk fail.
func OpenOn(disk vfs.FS, path string) (_ *Store, err error) {
	s := &Store{dir: disk.PathDir(path)}
	s.failing, s.setFailure = context.WithCancelCause(context.Background())
	s.disk = &fuse{FS: disk, report: func(err error) { _ = s.fail(err) }}
	if s.lock, err = lockFolder(disk, path); err != nil {
		return nil, err
	}
	if err := checkFormat(disk, path); err != nil {
		return nil, errors.Join(err, s.lock.Close())
	}
	if s.tally, err = openTally(disk, path); err != nil {
		return nil, errors.Join(s.fail(err), s.lock.Close())
	}
	err = s.await(func() error {
		s.mu.Lock()
		defer s.mu.Unlock()
		return s.guard(func() error { return s.openDatabase(path) })
	})
	if err := cmp.Or(err, s.Err()); err != nil {
		_ = s.Close() // It has nothing to add.
		return nil, err
	}
	return s, nil
}

func (s *Store) openDatabase(path string) (err error) {
	options := &pebble.Options{
		FS:                 padder{s.disk},
		FormatMajorVersion: pebbleFormat,
		CacheSize:          cacheBytes,
		MemTableSize:       memtableBytes,
		Logger:             pebbleLog{s},
		EventListener:      s.listener(),
		// Pebble would start afresh, and delete the files that are left.
		ErrorIfNotExists: s.tally.commits > 0,
	}
	// The other levels inherit it.
	options.Levels[0].FilterPolicy = bloom.FilterPolicy(bloomBits)
	if s.db, err = pebble.Open(path, options); err == nil {
		return s.tally.check(s.db)
	}
	// The system's own refusal to read a file says nothing of what is in it.
	if _, refused := errors.AsType[syscall.Errno](err); refused && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return fmt.Errorf("it is damaged: %w; restore the folder from a copy, or forget this peer and join with an empty folder", err)
}
