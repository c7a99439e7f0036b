package store

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/fpnode/fpnode/fault"
)

// lockFile is the one that Pebble, and so its tools, would lock.
const lockFile = "LOCK"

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
