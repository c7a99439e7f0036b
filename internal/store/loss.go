package store

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/cockroachdb/pebble/v2"

	"github.com/fpnode/fpnode/internal/engine"
)

// Reader is a store that can only be read.
type Reader interface {
	// Get returns nil if the key is absent.
	Get(key []byte) ([]byte, error)
}

type dbReader struct{ db *pebble.DB }

func (r dbReader) Get(key []byte) ([]byte, error) { return get(r.db, key) }

// judgeLoss returns the writes that mark a flawed store, if its loss is accepted.
// It changes nothing.
func (s *Store) judgeLoss(c chain, o Options) (mark []engine.Write, err error) {
	if c.end == 0 {
		return nil, beyondRepair(c.flaw)
	}
	logBytes := func(name string) int64 { return c.logBytes[name] }
	err = s.readOnly(logBytes, func(db *pebble.DB) (err error) {
		if o.MarkLoss == nil {
			return &damage{c.flaw, replaceRemedy}
		}
		if mark, err = o.MarkLoss(dbReader{db}); err != nil {
			return beyondRepair(fmt.Errorf("%w, and %w", c.flaw, err))
		}
		return nil
	})
	if err == nil && !o.AcceptLoss {
		err = &damage{c.flaw, fmt.Sprintf("it is untouched: %s, or start with --accept-loss to go on from commit %d as an older copy", replaceRemedy, c.end)}
	}
	return mark, err
}

// cutBack takes a flawed store back to the end of its chain. What follows a gap
// goes too, since with it the store would be in a state that it never had.
//
// The tally goes first, and comes back only after the mark is committed. So a crash
// at any point leaves a store that is still refused, or one that is marked.
func (s *Store) cutBack(c chain) error {
	log.Warn("the store is damaged and its loss is accepted, so it goes on as an older copy",
		"dir", s.dir, "damage", c.flaw.Error(), "commits_kept", c.end, "commits_known_lost", c.newest-c.end)
	if err := s.disk.Remove(s.disk.PathJoin(s.path, tallyFile)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err := syncFolder(s.disk, s.path); err != nil {
		return err
	}
	for name, length := range c.logBytes {
		kept, err := readFile(s.disk, name, length)
		if err != nil {
			return err
		}
		if err := replaceFile(s.disk, name, kept); err != nil {
			return err
		}
	}
	return nil
}
