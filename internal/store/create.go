package store

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/objstorage/objstorageprovider"
	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// Format is that of the records which this build writes. It reads all earlier ones.
const Format = currentFormat

// createdTableBytes ends a table of a new store, so that no later compaction has to
// rewrite much more than it must.
const createdTableBytes = 32 << 20

// Records gives the next record, or io.EOF. Its bytes are valid until the next call.
type Records func() (key, value []byte, err error)

// Create makes a store in a folder that has none, from records in order of key. It
// writes them straight into tables, each once.
func Create(dir string, next Records) (err error) {
	s, err := Open(dir)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.Close()) }()
	if s.commits > 0 {
		return fmt.Errorf("the folder %s has a store already", dir)
	}
	loader := tableLoader{store: s, next: next}
	var tables []string
	for err = loader.advance(); err == nil; {
		tables = append(tables, s.disk.PathJoin(s.path, fmt.Sprintf("new-%d.sst", len(tables))))
		err = loader.writeTable(tables[len(tables)-1])
	}
	if err != io.EOF { //nolint:errorlint // Only the bare value is the end.
		return err
	}
	err = s.await(func() error {
		return s.use(func(db *pebble.DB) error { return db.Ingest(context.Background(), tables) })
	})
	if err != nil {
		return err
	}
	// A store without a commit counts as empty.
	return s.Commit(nil)
}

// SyncFolder makes the names in a folder durable.
func SyncFolder(path string) error { return syncFolder(vfs.Default, path) }

// tableLoader has the record that is to be written next.
type tableLoader struct {
	store      *Store
	next       Records
	key, value []byte
}

func (l *tableLoader) advance() error {
	key, value, err := l.next()
	if err != nil {
		return err
	}
	if bytes.Compare(key, l.key) <= 0 || string(key) == tallyKey {
		return fmt.Errorf("the record %.64q is out of place", key)
	}
	l.key, l.value = append(l.key[:0], key...), value
	return nil
}

// writeTable returns io.EOF if it has written the last record.
func (l *tableLoader) writeTable(name string) error {
	// It bypasses the store's own disk, on which a write that fails never returns.
	disk := tableBufferer{l.store.disk.FS}
	file, err := disk.Create(name, vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	options := l.store.pebbleOptions(disk)
	options.EnsureDefaults()
	table := sstable.NewWriter(objstorageprovider.NewFileWritable(file), options.MakeWriterOptions(0, l.store.db.TableFormat()))
	for written := 0; err == nil && written < createdTableBytes; {
		written += len(l.key) + len(l.value)
		if err = table.Set(l.key, l.value); err == nil {
			err = l.advance()
		}
	}
	if unfinished := table.Close(); unfinished != nil {
		return unfinished
	}
	return err
}
