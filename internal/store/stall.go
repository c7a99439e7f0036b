package store

import (
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/fpnode/fpnode/internal/engine"
)

// activity counts the reads or the writes that the disk has been asked for.
type activity struct{ begun, ended atomic.Uint64 }

func (a *activity) count(operation func() error) error {
	a.begun.Add(1)
	defer a.ended.Add(1)
	return operation()
}

// Open counts the file's reads.
func (f *failStopFS) Open(name string, options ...vfs.OpenOption) (file vfs.File, err error) {
	if err := f.reads.count(func() error { file, err = f.FS.Open(name, options...); return err }); err != nil {
		return nil, err
	}
	return countedFile{file, &f.reads}, nil
}

type countedFile struct {
	vfs.File
	reads *activity
}

func (f countedFile) ReadAt(p []byte, offset int64) (n int, err error) {
	err = f.reads.count(func() error { n, err = f.File.ReadAt(p, offset); return err })
	return n, err
}

// Watch tells a disk that has stalled from one that is slow or busy: the first finishes
// nothing. It is for one goroutine, and never waits for the disk itself.
type Watch struct {
	store         *Store
	reads, writes standstill
}

// Watch begins to watch the store's disk.
func (s *Store) Watch() *Watch { return &Watch{store: s} }

// Look says for how long the disk has finished no read while one waited, or no write while a
// commit waited. A large commit is first given the time that its bytes may take.
//
// The time is the sum of the intervals that the caller meant to leave between its looks, so a
// pause of the whole process is not held against the disk.
func (w *Watch) Look(interval time.Duration) time.Duration {
	disk, waiting := w.store.disk, w.store.waiting.Load()
	reading := w.reads.extend(&disk.reads, true, interval)
	writing := w.writes.extend(&disk.writes, waiting > 0, interval)
	return max(reading, writing-engine.TransferTime(int(waiting)).Truncate(interval))
}

// standstill is how long an activity has been seen to finish nothing.
type standstill struct {
	ended  uint64
	seen   bool
	length time.Duration
}

func (s *standstill) extend(a *activity, awaited bool, interval time.Duration) time.Duration {
	begun := a.begun.Load()
	ended := a.ended.Load()
	pending := awaited && begun > ended
	if pending && s.seen && ended == s.ended {
		s.length += interval
	} else {
		s.length = 0
	}
	s.ended, s.seen = ended, pending
	return s.length
}

// Probe times an empty commit. Like CommitOrHang, it may never return.
func (s *Store) Probe() (time.Duration, error) {
	s.committing.Lock()
	defer s.committing.Unlock()
	began := time.Now()
	err := s.commitInTurn(nil)
	return time.Since(began), err
}
