package store

import (
	"io"
	"strings"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// view is the store's folder as Pebble is to read it. OPTIONS files are empty in
// it: they have no checksum and nothing that we need, so damage there must not
// keep a whole store shut.
type view struct {
	vfs.FS
	// logBytes, if set, says how much of a log can be read.
	logBytes func(name string) int64
}

func (v view) Open(name string, options ...vfs.OpenOption) (vfs.File, error) {
	file, err := v.FS.Open(name, options...)
	switch {
	case err != nil:
		return nil, err
	case strings.HasPrefix(v.PathBase(name), "OPTIONS-"):
		return shortFile{file, io.LimitReader(file, 0)}, nil
	case v.logBytes != nil && isLog(name):
		return shortFile{file, io.LimitReader(file, v.logBytes(name))}, nil
	}
	return file, nil
}

func (v view) Unwrap() vfs.FS { return v.FS }

func isLog(name string) bool { return strings.HasSuffix(name, ".log") }

type shortFile struct {
	vfs.File
	start io.Reader
}

func (f shortFile) Read(p []byte) (int, error) { return f.start.Read(p) }
