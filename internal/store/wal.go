package store

import (
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2/vfs"
)

const (
	// walCategory is how Pebble labels its write-ahead logs.
	walCategory vfs.DiskWriteCategory = "pebble-wal"
	// A log is padded with padBytes of zeros when a commit of at most smallCommit
	// leaves no room for another. Larger commits gain too little to be written twice.
	padBytes    = 256 << 10
	smallCommit = 16 << 10
)

// padder keeps zeros ahead of the end of each new write-ahead log. A sync that
// lengthens a file must write its metadata too, and so takes about twice as long as
// one that overwrites. Pebble reuses old logs for this reason, but has none until
// several memtables have filled. It reads the zeros as it would a reused log's tail.
type padder struct {
	vfs.FS
	// shedding is set while new logs are to take as little space as they can.
	shedding *atomic.Bool
}

func (p padder) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	file, err := p.FS.Create(name, category)
	if err != nil || category != walCategory {
		return file, err
	}
	// Only a file that was opened this way promises WriteAt.
	if err := file.Close(); err != nil {
		return nil, err
	}
	if file, err = p.OpenReadWrite(name, category); err != nil {
		return nil, err
	}
	return &paddedFile{File: file, lean: p.shedding.Load()}, nil
}

// ReuseForWrite replaces a log that is to be shed, or is so short that a padded one is quicker.
func (p padder) ReuseForWrite(from, to string, category vfs.DiskWriteCategory) (vfs.File, error) {
	if old, err := p.Stat(from); err == nil && old.Size() > 2*padBytes && !p.shedding.Load() {
		return p.FS.ReuseForWrite(from, to, category)
	}
	_ = p.Remove(from) // Otherwise the next start does.
	return p.Create(to, category)
}

func (p padder) Unwrap() vfs.FS { return p.FS }

// paddedFile is written and synced by one goroutine at a time.
type paddedFile struct {
	vfs.File
	// synced and written are ends of the log, and padded is the end of the zeros.
	synced, written, padded int64
	lean                    bool
}

func (f *paddedFile) Preallocate(offset, length int64) error {
	if f.lean {
		return nil
	}
	return f.File.Preallocate(offset, length)
}

func (f *paddedFile) Write(p []byte) (int, error) {
	n, err := f.File.Write(p)
	f.written += int64(n)
	return n, err
}

func (f *paddedFile) SyncData() error {
	if f.written-f.synced <= smallCommit && f.padded < f.written+smallCommit {
		from := max(f.padded, f.written)
		if _, err := f.WriteAt(make([]byte, padBytes), from); err != nil {
			return err
		}
		f.padded = from + padBytes
	}
	f.synced = f.written
	return f.File.SyncData()
}
