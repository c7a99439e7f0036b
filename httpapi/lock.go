package httpapi

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/gofrs/flock"

	"github.com/fpnode/fpnode/fault"
)

// lockFile is locked while api.json is true. A peer that is killed cannot remove
// api.json, but the system frees its lock.
const lockFile = "api.lock"

// lockEndpoint takes the lock for a server that is about to write api.json.
func lockEndpoint(dir string) (*flock.Flock, error) {
	switch held, err := endpointLocked(dir); {
	case err != nil:
		return nil, err
	case held:
		return nil, fault.New(fault.Conflict, "another server has published its API in %s", dir)
	}
	// The lock must not vouch for the file of an earlier run.
	if err := os.Remove(filepath.Join(dir, endpointFile)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	// A client that tests the lock holds it for a moment.
	ctx, cancel := context.WithTimeout(context.Background(), lockWait)
	defer cancel()
	lock := flock.New(filepath.Join(dir, lockFile))
	if _, err := lock.TryLockContext(ctx, roomPoll); err != nil {
		return nil, fmt.Errorf("cannot lock %s: %w", lock.Path(), err)
	}
	return lock, nil
}

func endpointLocked(dir string) (bool, error) {
	lock := flock.New(filepath.Join(dir, lockFile), flock.SetFlag(os.O_RDONLY))
	free, err := lock.TryRLock()
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return false, nil
	case err != nil:
		return false, fmt.Errorf("cannot tell whether a peer runs in %s: %w", dir, err)
	}
	return !free, lock.Close()
}
