package store

import (
	"io"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// failStopFS stands between Pebble and the disk, and halts at the first write that
// fails. That write and all later ones then never return. Pebble must not see the
// error: it would retry for ever, or panic on a goroutine of its own or in a way
// that cannot be recovered, and so end a program that only embeds a peer.
type failStopFS struct {
	vfs.FS
	report func(error)

	halted atomic.Bool
	// writing is held, shared, by each write under way.
	writing sync.RWMutex

	reads, writes activity
}

// halt returns once nothing is being written, and nothing more can be.
func (f *failStopFS) halt() {
	f.writing.Lock()
	defer f.writing.Unlock()
	f.halted.Store(true)
}

// pass is for a write whose failure Pebble can bear.
func (f *failStopFS) pass(write func() error) error {
	f.writing.RLock()
	if f.halted.Load() {
		f.writing.RUnlock()
		select {}
	}
	defer f.writing.RUnlock()
	return f.writes.count(write)
}

func (f *failStopFS) must(write func() error) error {
	if err := f.pass(write); err != nil {
		f.halted.Store(true)
		f.report(err)
		select {}
	}
	return nil
}

func (f *failStopFS) open(open func() (vfs.File, error)) (vfs.File, error) {
	file := &failStopFile{disk: f}
	return file, f.must(func() (err error) { file.File, err = open(); return err })
}

func (f *failStopFS) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	return f.open(func() (vfs.File, error) { return f.FS.Create(name, category) })
}

func (f *failStopFS) OpenReadWrite(name string, category vfs.DiskWriteCategory, options ...vfs.OpenOption) (vfs.File, error) {
	return f.open(func() (vfs.File, error) { return f.FS.OpenReadWrite(name, category, options...) })
}

func (f *failStopFS) ReuseForWrite(from, to string, category vfs.DiskWriteCategory) (vfs.File, error) {
	return f.open(func() (vfs.File, error) { return f.FS.ReuseForWrite(from, to, category) })
}

func (f *failStopFS) OpenDir(name string) (vfs.File, error) {
	return f.open(func() (vfs.File, error) { return f.FS.OpenDir(name) })
}

func (f *failStopFS) Rename(from, to string) error {
	return f.must(func() error { return f.FS.Rename(from, to) })
}

func (f *failStopFS) Remove(name string) error {
	return f.pass(func() error { return f.FS.Remove(name) })
}

// Lock does nothing. The store holds the lock itself, so that it can free the
// folder of a Pebble that cannot be closed.
func (f *failStopFS) Lock(string) (io.Closer, error) { return io.NopCloser(nil), nil }

func (f *failStopFS) Unwrap() vfs.FS { return f.FS }

type failStopFile struct {
	vfs.File
	disk *failStopFS
}

func (f *failStopFile) Write(p []byte) (n int, _ error) {
	err := f.disk.must(func() (err error) { n, err = f.File.Write(p); return err })
	return n, err
}

func (f *failStopFile) WriteAt(p []byte, offset int64) (n int, _ error) {
	err := f.disk.must(func() (err error) { n, err = f.File.WriteAt(p, offset); return err })
	return n, err
}

func (f *failStopFile) SyncTo(length int64) (full bool, _ error) {
	err := f.disk.must(func() (err error) { full, err = f.File.SyncTo(length); return err })
	return full, err
}

func (f *failStopFile) Sync() error     { return f.disk.must(f.File.Sync) }
func (f *failStopFile) SyncData() error { return f.disk.must(f.File.SyncData) }
func (f *failStopFile) Close() error    { return f.disk.must(f.File.Close) }
