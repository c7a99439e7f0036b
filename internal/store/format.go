package store

import (
	"errors"
	"fmt"
	"io/fs"
	"strconv"
	"strings"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// The formats of a store. Opening one raises it to the current format, before its
// first commit and for good.
const (
	// noFormat is that of a store without a formatFile.
	noFormat = 0
	// formatFirst never synced its tally, so a power cut could leave that empty.
	formatFirst = 1
	// formatSyncedTally always has a tally. Its records may have types and fields
	// that formatFirst lacks; those of formatFirst are valid as they are.
	formatSyncedTally = 2

	currentFormat = formatSyncedTally
)

const (
	// formatFile holds the format, in decimal. It is outside the database because
	// merely opening that rewrites its files.
	formatFile      = "FPNODE-FORMAT"
	formatFileBytes = 32

	formatRemedy = "--accept-loss cannot help; copy that file from a backup, or from a peer that last ran the same fpnode"
)

var errNewerFormat = fmt.Errorf("this fpnode reads only up to format %d; it is untouched, so run a newer fpnode", currentFormat)

// readFormat refuses a store that this build cannot read.
func readFormat(disk vfs.FS, path string) (format uint64, _ error) {
	text, err := readFile(disk, disk.PathJoin(path, formatFile), formatFileBytes)
	if errors.Is(err, fs.ErrNotExist) {
		return noFormat, nil
	}
	if err != nil {
		return 0, err
	}
	format, err = strconv.ParseUint(strings.TrimSpace(string(text)), 10, 32)
	switch {
	case err != nil || format < formatFirst:
		return 0, &damage{fmt.Errorf("%s should hold a version number, not %q", formatFile, text), formatRemedy}
	case format > currentFormat:
		return 0, fmt.Errorf("its %s has format %d, and %w", formatFile, format, errNewerFormat)
	}
	return format, nil
}

// writeFormat must follow the writing of a tally.
func writeFormat(disk vfs.FS, path string) error {
	return replaceFile(disk, disk.PathJoin(path, formatFile), fmt.Appendln(nil, currentFormat))
}
