package store

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/cockroachdb/pebble/v2"
)

// Snapshot is the store as it was between two commits. It has no files of its own, so a
// crash leaves nothing of it. It must be closed before the store is.
type Snapshot struct {
	store *Store
	view  *pebble.Snapshot

	lease   *time.Timer
	release sync.Once
}

// Snapshot takes one without waiting, which may therefore show a commit that is not synced yet.
func (s *Store) Snapshot() (*Snapshot, error) {
	v := &Snapshot{store: s}
	return v, s.use(v.open)
}

func (v *Snapshot) open(db *pebble.DB) error {
	v.view = db.NewSnapshot()
	return nil
}

// Hold takes a snapshot, and lets no commit follow until Release, or until the lease has
// run out. It waits for the commit under way, which a stalled disk may never end.
func (s *Store) Hold(ctx context.Context, lease time.Duration) (*Snapshot, error) {
	locked := make(chan struct{})
	go func() {
		s.committing.Lock()
		select {
		case locked <- struct{}{}:
		case <-ctx.Done():
			s.committing.Unlock()
		}
	}()
	select {
	case <-locked:
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
	v := &Snapshot{store: s}
	v.lease = time.AfterFunc(lease, func() { v.release.Do(s.committing.Unlock) })
	if err := s.use(v.open); err != nil {
		v.Release()
		return nil, err
	}
	return v, nil
}

// Release lets commits go on. It reports whether they were held until this call.
func (v *Snapshot) Release() (held bool) {
	if v.lease == nil {
		return false
	}
	v.lease.Stop()
	v.release.Do(func() {
		held = true
		v.store.committing.Unlock()
	})
	return held
}

// Get implements Reader.
func (v *Snapshot) Get(key []byte) (value []byte, err error) {
	err = v.Scan(key, func(found, shared []byte) bool {
		if string(found) == string(key) {
			value = clone(shared)
		}
		return false
	})
	return value, err
}

// Scan visits, in order, the records whose keys are not below from, until visit returns
// false. Their bytes are valid only during the visit.
func (v *Snapshot) Scan(from []byte, visit func(key, value []byte) bool) error {
	return v.store.use(func(*pebble.DB) error {
		iter, err := v.view.NewIter(&pebble.IterOptions{LowerBound: from})
		if err != nil {
			return err
		}
		for iter.First(); iter.Valid(); iter.Next() {
			value, err := iter.ValueAndErr()
			if err != nil {
				return errors.Join(err, iter.Close())
			}
			if string(iter.Key()) != tallyKey && !visit(iter.Key(), value) {
				break
			}
		}
		return iter.Close()
	})
}

// Close releases the hold too. No other call may be under way, or follow.
func (v *Snapshot) Close() {
	v.Release()
	// A store that has failed or is closed has no space to give back.
	_ = v.store.use(func(*pebble.DB) error { return v.view.Close() })
}
