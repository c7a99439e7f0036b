package store

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// To Pebble, a log that was deleted, cut short or damaged near its end looks like
// one whose last write was never synced, and it opens without those commits. So
// each commit stores its number, and once it is synced a file outside the database
// notes that too. The file is not synced: a crash can leave it behind the
// database, but only damage can leave it ahead.
const (
	tallyKey  = "\x00commits"
	tallyFile = "FPNODE-COMMITS"
	// tallyBytes is the number and its checksum.
	tallyBytes = 12
)

type tally struct {
	file    vfs.File
	name    string
	commits uint64
}

// openTally takes a file that is new or torn for one that promises nothing.
func openTally(disk vfs.FS, path string) (*tally, error) {
	t := &tally{name: disk.PathJoin(path, tallyFile)}
	var err error
	if t.file, err = disk.OpenReadWrite(t.name, vfs.WriteCategoryUnspecified); err != nil {
		return nil, err
	}
	var note [tallyBytes]byte
	if _, err := t.file.ReadAt(note[:], 0); err != nil && !errors.Is(err, io.EOF) {
		return nil, errors.Join(err, t.file.Close())
	}
	if crc32.ChecksumIEEE(note[:8]) == binary.BigEndian.Uint32(note[8:]) {
		t.commits = binary.BigEndian.Uint64(note[:])
	}
	return t, nil
}

// check refuses a database that lacks commits which were reported as synced.
func (t *tally) check(db *pebble.DB) error {
	value, err := get(db, []byte(tallyKey))
	if err != nil {
		return err
	}
	var stored uint64
	if len(value) == 8 {
		stored = binary.BigEndian.Uint64(value)
	}
	if stored < t.commits {
		return fmt.Errorf("it is damaged: its log has lost the last %d of %d commits; restore the folder from a copy, or delete %s to go on without them",
			t.commits-stored, t.commits, t.name)
	}
	t.commits = stored
	return nil
}

// next is the value of tallyKey for the next commit.
func (t *tally) next() []byte {
	return binary.BigEndian.AppendUint64(make([]byte, 0, tallyBytes), t.commits+1)
}

// synced notes that the next commit is durable.
func (t *tally) synced() error {
	note := t.next()
	t.commits++
	_, err := t.file.WriteAt(binary.BigEndian.AppendUint32(note, crc32.ChecksumIEEE(note)), 0)
	return err
}
