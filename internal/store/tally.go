package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io/fs"
	"slices"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// To Pebble, a log that was deleted, cut short or damaged near its end looks like
// one whose last write was never synced, and it opens without those commits. So
// each commit stores its number, and once it is synced a file outside the database
// notes that too. The file is synced only at a start and a stop: a power cut can
// leave it behind the database, but only damage can leave it ahead.
const (
	tallyKey    = "\x00commits"
	numberBytes = 8

	// tallyFile holds a note, which is the number and its checksum, twice. A write
	// that is torn, like a flipped bit, spoils only one.
	tallyFile = "FPNODE-COMMITS"
	noteBytes = numberBytes + crc32.Size
)

var (
	errTallyMissing = errors.New(tallyFile + " is missing, so commits may be missing too")
	errTallyGarbled = errors.New(tallyFile + " is garbled, so commits may be missing")
)

// readTally returns the number of commits that the database must have.
func readTally(disk vfs.FS, path string, format uint64) (uint64, error) {
	notes, err := readFile(disk, disk.PathJoin(path, tallyFile), 2*noteBytes)
	if errors.Is(err, fs.ErrNotExist) {
		return 0, errTallyMissing
	}
	if err != nil {
		return 0, err
	}
	for note := range slices.Chunk(notes, noteBytes) {
		if len(note) == noteBytes && bytes.HasPrefix(encodeTally(binary.BigEndian.Uint64(note)), note) {
			return binary.BigEndian.Uint64(note), nil
		}
	}
	if format == formatFirst && len(bytes.Trim(notes, "\x00")) == 0 {
		return 0, nil
	}
	return 0, errTallyGarbled
}

func writeTally(disk vfs.FS, path string, commits uint64) error {
	return replaceFile(disk, disk.PathJoin(path, tallyFile), encodeTally(commits))
}

func encodeTally(commits uint64) []byte {
	note := binary.BigEndian.AppendUint64(make([]byte, 0, 2*noteBytes), commits)
	note = binary.BigEndian.AppendUint32(note, crc32.ChecksumIEEE(note))
	return append(note, note...)
}

// commitNumber reads a value of tallyKey. Before the first commit there is none.
func commitNumber(value []byte) uint64 {
	if len(value) != numberBytes {
		return 0
	}
	return binary.BigEndian.Uint64(value)
}
