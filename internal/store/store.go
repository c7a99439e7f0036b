// Package store keeps a peer's records in an embedded Pebble database.
//
// A commit is atomic and costs one sync. After the first failure the store
// refuses everything, because what it shows may no longer be what is on disk.
package store

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2"

	"github.com/fpnode/fpnode/internal/site"
)

// ErrClosed is the error of every call that follows Close.
var ErrClosed = errors.New("the store is closed")

// Store is an open database. It is safe for concurrent use.
type Store struct {
	dir  string
	lock *pebble.Lock

	// mu keeps Close away from calls under way: Pebble panics on use after it.
	mu sync.RWMutex
	db *pebble.DB

	failure atomic.Pointer[error]
	// wedged is set if Pebble panicked, perhaps while holding its own locks.
	wedged atomic.Bool
}

// Commit applies the writes in order, all or none, and returns once they are
// synced. Readers may see them before it returns.
func (s *Store) Commit(writes []site.Write) error {
	return s.use(func(db *pebble.DB) error {
		size := batchHeaderBytes
		for _, w := range writes {
			size += len(w.Key) + len(w.Value) + batchEntryBytes
		}
		batch := db.NewBatchWithSize(size)
		for _, w := range writes {
			if err := add(batch, w); err != nil {
				return err
			}
		}
		if err := batch.Commit(pebble.Sync); err != nil {
			return err
		}
		return batch.Close()
	})
}

// What Pebble adds to a batch and reserves for each entry, so that a batch is
// allocated once.
const (
	batchHeaderBytes = 12
	batchEntryBytes  = 11
)

func add(batch *pebble.Batch, w site.Write) error {
	if w.Value == nil {
		return batch.Delete(w.Key, nil)
	}
	return batch.Set(w.Key, w.Value, nil)
}

// Get returns a copy of a key's value, or nil if the key is absent.
func (s *Store) Get(key []byte) (value []byte, err error) {
	err = s.use(func(db *pebble.DB) error {
		shared, closer, err := db.Get(key)
		if errors.Is(err, pebble.ErrNotFound) {
			return nil
		}
		if err != nil {
			return err
		}
		value = clone(shared)
		return closer.Close()
	})
	return value, err
}

// Scan visits, in order, copies of the records whose keys have the prefix and
// are not below from, until visit returns false. Visit may read the store.
func (s *Store) Scan(prefix, from []byte, visit func(key, value []byte) bool) error {
	bounds := pebble.IterOptions{LowerBound: prefix, UpperBound: successor(prefix)}
	if bytes.Compare(from, prefix) > 0 {
		bounds.LowerBound = from
	}
	return s.use(func(db *pebble.DB) error {
		if bounds.UpperBound != nil && bytes.Compare(bounds.LowerBound, bounds.UpperBound) >= 0 {
			return nil
		}
		iter, err := db.NewIter(&bounds)
		if err != nil {
			return err
		}
		for iter.First(); iter.Valid(); iter.Next() {
			value, err := iter.ValueAndErr()
			if err != nil {
				return errors.Join(err, iter.Close())
			}
			if !visit(clone(iter.Key()), clone(value)) {
				break
			}
		}
		return iter.Close()
	})
}

// successor is the least key above all that have the prefix, or nil if none is.
func successor(prefix []byte) []byte {
	for i, b := range slices.Backward(prefix) {
		if b != 0xff {
			return append(clone(prefix[:i]), b+1)
		}
	}
	return nil
}

// clone never returns nil, which would mean an absent key.
func clone(b []byte) []byte { return append(make([]byte, 0, len(b)), b...) }

// use runs one operation, and makes its error or Pebble's panic the store's failure.
func (s *Store) use(operation func(*pebble.DB) error) (err error) {
	// Only Close takes the write lock. Waiting behind it would deadlock a read
	// made from within a scan.
	if !s.mu.TryRLock() {
		return ErrClosed
	}
	defer s.mu.RUnlock()
	if s.db == nil {
		return ErrClosed
	}
	if failure := s.failure.Load(); failure != nil {
		return *failure
	}
	defer func() {
		if cause := recover(); cause != nil {
			if _, orderly := cause.(fatal); !orderly {
				s.wedged.Store(true)
			}
			err = fmt.Errorf("%v", cause)
		}
		if err != nil {
			err = s.fail(err)
		}
	}()
	return operation(s.db)
}

// fail records the store's first failure, and returns it.
func (s *Store) fail(cause error) error {
	err := fmt.Errorf("the store in %s has failed: %w", s.dir, cause)
	s.failure.CompareAndSwap(nil, &err)
	return *s.failure.Load()
}

// Close waits for the calls under way and frees the folder.
func (s *Store) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	db := s.db
	s.db = nil
	switch {
	case db == nil:
		return nil
	case s.wedged.Load():
		// Pebble could block for ever, and may still write: keep the folder locked.
		return *s.failure.Load()
	default:
		return errors.Join(db.Close(), s.lock.Close())
	}
}
