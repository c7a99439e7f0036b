//go:build !windows

package store

import (
	"os"
	"path/filepath"
)

// makePrivate leaves the mode of a folder that the user made: the peer's other
// files have modes of their own.
func makePrivate(dir string) error { return os.Chmod(filepath.Join(dir, subfolder), 0o700) }
