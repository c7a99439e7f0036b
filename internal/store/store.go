// Package store keeps a peer's records in an embedded Pebble database.
//
// A commit is atomic and costs one sync. After the first failure the store
// refuses everything, because what it shows may no longer be what is on disk.
//
// Commits are numbered. Before it writes anything, Open checks that the numbers run
// without a gap from the tables through the logs (chain.go), and as far as a file
// outside the database says that they should (tally.go). A store that has lost
// commits opens only if that loss is accepted (loss.go).
//
// It knows how full its volume is (space.go), gives back the space of what has been
// deleted (reclaim.go), and can be watched for a disk that stalls (stall.go).
package store

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/fpnode/fpnode/internal/engine"
)

// ErrClosed is the error of every call that follows Close.
var ErrClosed = errors.New("the store is closed")

// Store is an open database. It is safe for concurrent use.
type Store struct {
	// dir is the peer's folder, and path the database's.
	dir, path string

	disk *failStopFS
	lock io.Closer

	// mu keeps Close away from calls under way: Pebble panics on use after it.
	mu      sync.RWMutex
	db      *pebble.DB
	closing sync.Once

	// committing keeps the tally in the order of the commits.
	committing sync.Mutex
	commits    uint64
	tally      vfs.File
	// waiting is the size of the commit under way, or zero.
	waiting atomic.Int64

	congestion congestion
	space      space
	churn      churn
	// shedding is set while old logs are to be replaced rather than reused.
	shedding atomic.Bool
	// stopUpkeep ends the goroutines that measure and reclaim space.
	stopUpkeep context.CancelFunc

	// failing ends with the first failure, which is its cause.
	failing    context.Context
	setFailure context.CancelCauseFunc
}

// Commit applies the writes in order, all or none, and returns once they are
// synced. Readers may see them before it returns. A commit of about 4 GiB or more
// is refused, which does not fail the store.
func (s *Store) Commit(writes []engine.Write) error {
	return s.await(func() error { return s.CommitOrHang(writes) })
}

// CommitOrHang is Commit on the caller's own goroutine, which is quicker, but which
// a broken disk may keep for ever. Someone else must watch Failed.
func (s *Store) CommitOrHang(writes []engine.Write) error {
	s.committing.Lock()
	defer s.committing.Unlock()
	return s.commitInTurn(writes)
}

// commitInTurn needs s.committing.
func (s *Store) commitInTurn(writes []engine.Write) error {
	size := batchSize(writes)
	if size > batchBytes {
		return fmt.Errorf("a commit of %d bytes is refused: the store takes at most %d at once", size, uint64(batchBytes))
	}
	s.waiting.Add(int64(size))
	defer s.waiting.Add(-int64(size))
	return s.use(func(db *pebble.DB) error {
		if err := s.commit(db, writes); err != nil {
			return err
		}
		s.spend(db, size)
		return s.disk.writes.count(func() error {
			_, err := s.tally.WriteAt(encodeTally(s.commits), 0)
			return err
		})
	})
}

func (s *Store) commit(db *pebble.DB, writes []engine.Write) error {
	batch := db.NewBatchWithSize(int(batchSize(writes)))
	var deletions uint64
	for _, w := range writes {
		if err := add(batch, w); err != nil {
			return err
		}
		if w.Value == nil {
			deletions++
		}
	}
	if err := batch.Set([]byte(tallyKey), binary.BigEndian.AppendUint64(nil, s.commits+1), nil); err != nil {
		return err
	}
	if err := batch.Commit(pebble.Sync); err != nil {
		return err
	}
	s.commits++
	s.congestion.written.Add(uint64(batch.Len()))
	s.churn.bytes.Add(uint64(batch.Len()))
	s.churn.deletions.Add(deletions)
	return batch.Close()
}

const (
	// batchBytes is just below the size at which Pebble panics.
	batchBytes = min(math.MaxUint32, math.MaxInt) - 1<<20
	// What Pebble adds to a batch and reserves for each entry, so that a batch is
	// allocated once.
	batchHeaderBytes = 12
	batchEntryBytes  = 11
)

func batchSize(writes []engine.Write) uint64 {
	size := uint64(batchHeaderBytes + len(tallyKey) + numberBytes + batchEntryBytes)
	for _, w := range writes {
		size += uint64(len(w.Key)) + uint64(len(w.Value)) + batchEntryBytes
	}
	return size
}

func add(batch *pebble.Batch, w engine.Write) error {
	switch {
	case w.Prefix:
		return batch.DeleteRange(w.Key, successor(w.Key), nil)
	case w.Value == nil:
		return batch.Delete(w.Key, nil)
	default:
		return batch.Set(w.Key, w.Value, nil)
	}
}

// Get returns a copy of a key's value, or nil if the key is absent.
func (s *Store) Get(key []byte) (value []byte, err error) {
	err = s.use(func(db *pebble.DB) error {
		value, err = get(db, key)
		return err
	})
	return value, err
}

func get(db *pebble.DB, key []byte) ([]byte, error) {
	shared, closer, err := db.Get(key)
	if errors.Is(err, pebble.ErrNotFound) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	value := clone(shared)
	return value, closer.Close()
}

// Scan visits, in order, copies of the records whose keys have the prefix and
// are not below from, until visit returns false. Visit may read the store.
func (s *Store) Scan(prefix, from []byte, visit func(key, value []byte) bool) error {
	bounds := pebble.IterOptions{LowerBound: prefix, UpperBound: successor(prefix)}
	if bytes.Compare(from, prefix) > 0 {
		bounds.LowerBound = from
	} else if len(prefix) == 0 {
		// Under the race detector, Pebble reads the first byte of any bound but nil.
		bounds.LowerBound = nil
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
			if string(iter.Key()) != tallyKey && !visit(clone(iter.Key()), clone(value)) {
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

// use runs one operation, unless the store has failed or is closed.
func (s *Store) use(operation func(*pebble.DB) error) error {
	if s.failing.Err() != nil {
		return s.Err()
	}
	// Only Close takes the write lock. Waiting behind it would deadlock a read
	// made from within a scan.
	if !s.mu.TryRLock() {
		return ErrClosed
	}
	defer s.mu.RUnlock()
	if s.db == nil {
		return ErrClosed
	}
	return s.guard(func() error { return operation(s.db) })
}

// Close waits for the calls under way and frees the folder. It does not repeat an
// earlier failure. After a failed write, Pebble cannot be closed: its memory and
// goroutines stay, cut off from the disk.
func (s *Store) Close() (err error) {
	s.closing.Do(func() {
		s.stopUpkeep()
		// Closing waits for the disk as a commit does.
		s.waiting.Add(1)
		failedBefore := s.Err() != nil
		if !s.disk.halted.Load() {
			err = s.await(s.closeDatabase)
		}
		if failedBefore {
			err = nil
		}
		s.disk.halt()
		if s.tally != nil {
			err = errors.Join(err, s.tally.Close())
		}
		err = errors.Join(err, s.lock.Close())
	})
	return err
}

func (s *Store) closeDatabase() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	db := s.db
	if s.db = nil; db == nil {
		return nil
	}
	if err := s.guard(db.Close); err != nil || s.tally == nil {
		return err
	}
	return s.guard(s.tally.Sync)
}
