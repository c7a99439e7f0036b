package store

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"strconv"
	"strings"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/fpnode/fpnode/internal/wire"
)

const (
	// formatFile holds the version of our records, in decimal. It is outside the
	// database because merely opening that rewrites its files.
	formatFile      = "FPNODE-FORMAT"
	formatFileBytes = 32
)

// checkFormat refuses a store that this build cannot read, and marks a new one.
func checkFormat(disk vfs.FS, path string) error {
	name := disk.PathJoin(path, formatFile)
	file, err := disk.Open(name)
	if errors.Is(err, fs.ErrNotExist) {
		return writeFormat(disk, path)
	}
	if err != nil {
		return err
	}
	text, err := io.ReadAll(io.LimitReader(file, formatFileBytes))
	if err := errors.Join(err, file.Close()); err != nil {
		return err
	}
	version, err := strconv.ParseUint(strings.TrimSpace(string(text)), 10, 32)
	switch {
	case err != nil || version == 0:
		return fmt.Errorf("%s is damaged: it should hold a version number, not %q", name, text)
	case version > uint64(wire.Version):
		return fmt.Errorf("the store in %s has format %d, and this fpnode reads only up to format %d; it is untouched, so run a newer fpnode",
			disk.PathDir(path), version, wire.Version)
	}
	return nil
}

func writeFormat(disk vfs.FS, path string) error {
	name := disk.PathJoin(path, formatFile)
	file, err := disk.Create(name+".new", vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	_, err = fmt.Fprintln(file, wire.Version)
	if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
		return err
	}
	if err := disk.Rename(name+".new", name); err != nil {
		return err
	}
	folder, err := disk.OpenDir(path)
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}
