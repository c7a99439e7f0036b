package store

import (
	"bufio"
	"strings"
	"sync"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// tableBufferBytes is how much of a table is written at once. More gains nothing.
const tableBufferBytes = 256 << 10

var tableBuffers = sync.Pool{New: func() any { return bufio.NewWriterSize(nil, tableBufferBytes) }}

// tableBufferer gathers the writes to each new table. Pebble makes two for a block, and
// neither ends with a page. The system takes a few long, aligned ones for much less CPU.
type tableBufferer struct{ vfs.FS }

func (t tableBufferer) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	file, err := t.FS.Create(name, category)
	if err != nil || !isTable(name) {
		return file, err
	}
	buffer := tableBuffers.Get().(*bufio.Writer)
	buffer.Reset(file)
	return &bufferedFile{File: file, buffer: buffer}, nil
}

func (t tableBufferer) Unwrap() vfs.FS { return t.FS }

func isTable(name string) bool { return strings.HasSuffix(name, ".sst") }

// bufferedFile is used by one goroutine at a time.
type bufferedFile struct {
	vfs.File
	buffer *bufio.Writer
}

func (f *bufferedFile) Write(p []byte) (int, error) { return f.buffer.Write(p) }

// SyncTo never counts as a full sync, since it leaves out what is in the buffer.
func (f *bufferedFile) SyncTo(length int64) (full bool, err error) {
	_, err = f.File.SyncTo(length)
	return false, err
}

func (f *bufferedFile) Sync() error     { return f.flushAnd(f.File.Sync) }
func (f *bufferedFile) SyncData() error { return f.flushAnd(f.File.SyncData) }

func (f *bufferedFile) Close() error {
	err := f.flushAnd(f.File.Close)
	tableBuffers.Put(f.buffer)
	f.buffer = nil
	return err
}

func (f *bufferedFile) flushAnd(next func() error) error {
	if err := f.buffer.Flush(); err != nil {
		return err
	}
	return next()
}
