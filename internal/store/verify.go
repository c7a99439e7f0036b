package store

import (
	"errors"
	"fmt"

	"github.com/cockroachdb/pebble/v2"
)

// findings is what verify learns of a store.
type findings struct {
	format uint64
	// blank is set if the store has yet to be made, or its making was cut short.
	blank bool
	chain
}

// verify looks for damage, and changes nothing. A loss that leaves a whole, earlier
// state of the store is the flaw of its findings; worse damage is its error.
//
// It reads the manifest and the logs, whose size does not follow the store's. Of the
// tables it checks only the lengths: their checksums are checked as they are read.
func (s *Store) verify() (f findings, err error) {
	if f.format, err = readFormat(s.disk, s.path); err != nil {
		return f, err
	}
	promised, tallyErr := readTally(s.disk, s.path, f.format)
	if tallyErr != nil && !errors.Is(tallyErr, errTallyMissing) && !errors.Is(tallyErr, errTallyGarbled) {
		return f, tallyErr
	}
	used, err := s.hasData()
	if err != nil {
		return f, err
	}
	lostTally := tallyErr != nil && f.format >= formatSyncedTally
	if f.blank = !used && promised == 0 && !lostTally; f.blank {
		return f, nil
	}
	if f.format == noFormat {
		return f, &damage{errors.New(formatFile + " is missing"), formatRemedy}
	}

	flushed, live, err := s.readTables()
	if err != nil {
		return f, err
	}
	if f.chain, err = followChain(s.disk, s.path, flushed, live); err != nil {
		return f, err
	}
	f.note(tallyErr)
	if f.newest = max(f.newest, promised); f.end < promised {
		f.note(fmt.Errorf("its manifest and logs lack the last %d of the %d commits that %s counts", promised-f.end, promised, tallyFile))
	}
	return f, nil
}

// hasData reports whether there is a table, or a log that has been written to.
func (s *Store) hasData() (bool, error) {
	names, err := s.disk.List(s.path)
	if err != nil {
		return false, err
	}
	for _, name := range names {
		if !isLog(name) && !isTable(name) {
			continue
		}
		info, err := s.disk.Stat(s.disk.PathJoin(s.path, name))
		if err != nil || info.Size() > 0 {
			return true, err
		}
	}
	return false, nil
}

// readTables returns the last commit in the tables, and the logs that Pebble would replay.
func (s *Store) readTables() (flushed uint64, live []string, err error) {
	emptyLogs := func(name string) int64 {
		live = append(live, name)
		return 0
	}
	err = s.readOnly(emptyLogs, func(db *pebble.DB) error {
		value, err := get(db, []byte(tallyKey))
		flushed = commitNumber(value)
		return err
	})
	return flushed, live, err
}

// readOnly shows the database as it would be if its logs were cut short.
func (s *Store) readOnly(logBytes func(name string) int64, read func(*pebble.DB) error) error {
	found, err := pebble.Peek(s.path, s.disk)
	switch {
	case err != nil:
		return unreadable(err)
	case !found.Exists:
		return beyondRepair(errors.New("its file marker.manifest.* is missing"))
	case found.FormatMajorVersion < pebbleFormat:
		return beyondRepair(errors.New("its file marker.format-version.* is missing"))
	}
	options := s.pebbleOptions(view{s.disk, logBytes})
	options.ReadOnly = true
	db, err := pebble.Open(s.path, options)
	if err != nil {
		return unreadable(fmt.Errorf("%s, or a table that it lists, is unfit: %w", s.disk.PathBase(found.ManifestFilename), err))
	}
	return errors.Join(read(db), db.Close())
}
