package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/logs"
)

const (
	// subfolder holds the database, apart from the peer's other files.
	subfolder = "store"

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
	return open(vfs.Default, path)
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

func lockFolder(disk vfs.FS, path string) (*pebble.Lock, error) {
	lock, err := pebble.LockDirectory(path, disk)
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

func open(disk vfs.FS, path string) (_ *Store, err error) {
	s := &Store{dir: disk.PathDir(path)}
	if s.lock, err = lockFolder(disk, path); err != nil {
		return nil, err
	}
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("cannot open the store in %s: %v", s.dir, cause)
		}
		if err != nil {
			_ = s.lock.Close()
		}
	}()
	if err = checkFormat(disk, path); err != nil {
		return nil, err
	}
	if s.db, err = pebble.Open(path, s.options(disk)); err != nil {
		return nil, fmt.Errorf("cannot open the store in %s: %w", s.dir, err)
	}
	return s, nil
}

func (s *Store) options(disk vfs.FS) *pebble.Options {
	options := &pebble.Options{
		FS:                 disk,
		Lock:               s.lock,
		FormatMajorVersion: pebbleFormat,
		CacheSize:          cacheBytes,
		MemTableSize:       memtableBytes,
		Logger:             pebbleLog{},
		EventListener: &pebble.EventListener{
			// Pebble's own answer is to end the process. The next call fails instead.
			DataCorruption: func(info pebble.DataCorruptionInfo) {
				_ = s.fail(fmt.Errorf("%s is damaged: %w", info.Path, info.Details))
			},
		},
	}
	// The other levels inherit it.
	options.Levels[0].FilterPolicy = bloom.FilterPolicy(bloomBits)
	return options
}

// pebbleLog joins Pebble's log to ours.
type pebbleLog struct{}

func (pebbleLog) Infof(format string, args ...any)  { log.Debug(fmt.Sprintf(format, args...)) }
func (pebbleLog) Errorf(format string, args ...any) { log.Error(fmt.Sprintf(format, args...)) }

// Fatalf must not return: Pebble would report the failed commit as a success.
func (pebbleLog) Fatalf(format string, args ...any) { panic(fatal(fmt.Sprintf(format, args...))) }

// fatal is the panic with which Fatalf leaves Pebble.
type fatal string
