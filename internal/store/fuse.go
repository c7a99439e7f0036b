package store

import (
	"io"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// fuse stands between Pebble and the disk, and blows at the first write that
// fails. That write and all later ones then never return. Pebble must not see the
// error: it would retry for ever, or panic on a goroutine of its own or in a way
// that cannot be recovered, and so end a program that only embeds a peer.
type fuse struct {
	vfs.FS
	report func(error)

	blown atomic.Bool
	// writing is held, shared, by each write under way.
	writing sync.RWMutex
}

// blow returns once nothing is being written, and nothing more can be.
func (f *fuse) blow() {
	f.writing.Lock()
	defer f.writing.Unlock()
	f.blown.Store(true)
}

// pass is for a write whose failure Pebble can bear.
func (f *fuse) pass(write func() error) error {
	f.writing.RLock()
	if f.blown.Load() {
		f.writing.RUnlock()
		select {}
	}
	defer f.writing.RUnlock()
	return write()
}

func (f *fuse) must(write func() error) error {
	if err := f.pass(write); err != nil {
		f.blown.Store(true)
		f.report(err)
		select {}
	}
	return nil
}

func (f *fuse) open(open func() (vfs.File, error)) (vfs.File, error) {
	file := &fusedFile{fuse: f}
	return file, f.must(func() (err error) { file.File, err = open(); return err })
}

func (f *fuse) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	return f.open(func() (vfs.File, error) { return f.FS.Create(name, category) })
}

func (f *fuse) OpenReadWrite(name string, category vfs.DiskWriteCategory, options ...vfs.OpenOption) (vfs.File, error) {
	return f.open(func() (vfs.File, error) { return f.FS.OpenReadWrite(name, category, options...) })
}

func (f *fuse) ReuseForWrite(from, to string, category vfs.DiskWriteCategory) (vfs.File, error) {
	return f.open(func() (vfs.File, error) { return f.FS.ReuseForWrite(from, to, category) })
}

func (f *fuse) OpenDir(name string) (vfs.File, error) {
	return f.open(func() (vfs.File, error) { return f.FS.OpenDir(name) })
}

func (f *fuse) Rename(from, to string) error {
	return f.must(func() error { return f.FS.Rename(from, to) })
}

func (f *fuse) Remove(name string) error {
	return f.pass(func() error { return f.FS.Remove(name) })
}

// Lock does nothing. The store holds the lock itself, so that it can free the
// folder of a Pebble that cannot be closed.
func (f *fuse) Lock(string) (io.Closer, error) { return io.NopCloser(nil), nil }

func (f *fuse) Unwrap() vfs.FS { return f.FS }

type fusedFile struct {
	vfs.File
	fuse *fuse
}

func (f *fusedFile) Write(p []byte) (n int, _ error) {
	err := f.fuse.must(func() (err error) { n, err = f.File.Write(p); return err })
	return n, err
}

func (f *fusedFile) WriteAt(p []byte, offset int64) (n int, _ error) {
	err := f.fuse.must(func() (err error) { n, err = f.File.WriteAt(p, offset); return err })
	return n, err
}

func (f *fusedFile) SyncTo(length int64) (full bool, _ error) {
	err := f.fuse.must(func() (err error) { full, err = f.File.SyncTo(length); return err })
	return full, err
}

func (f *fusedFile) Sync() error     { return f.fuse.must(f.File.Sync) }
func (f *fusedFile) SyncData() error { return f.fuse.must(f.File.SyncData) }
func (f *fusedFile) Close() error    { return f.fuse.must(f.File.Close) }
