package wasm

import (
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/fpnode/fpnode/internal/limit"
)

// cacheFile is a module's compiled code on disk. Losing it costs only a compilation,
// so it has whatever room the modules leave.
type cacheFile struct {
	kind, path string
	size       int64
	written    time.Time
}

// findCache returns the newest file in a module's cache. It deletes the others, which
// are for another release or processor. No compiler may be using that cache.
func (l *Library) findCache(kind string) (newest cacheFile) {
	// What cannot be read or deleted is no reason to keep the module from running.
	_ = filepath.Walk(l.path(kind, cacheSuffix), func(path string, info fs.FileInfo, err error) error {
		if err != nil || info.IsDir() {
			return err
		}
		older := cacheFile{kind, path, info.Size(), info.ModTime()}
		if older.written.After(newest.written) {
			older, newest = newest, older
		}
		if older.path != "" {
			_ = os.Remove(older.path)
		}
		return nil
	})
	return newest
}

// countCache follows a module's compilation, and returns the size of its code.
func (l *Library) countCache(kind string) int64 {
	l.writing.Lock()
	defer l.writing.Unlock()
	file := l.findCache(kind)
	if l.forgetCache(kind); file.path != "" {
		l.caches = append(l.caches, file)
	}
	l.trimCaches(0)
	return file.size
}

func (l *Library) forgetCache(kind string) {
	l.caches = slices.DeleteFunc(l.caches, func(file cacheFile) bool { return file.kind == kind })
}

// trimCaches deletes compiled code until the folder has room for so many more bytes.
// It leaves the folders, into which a compiler may be about to write.
func (l *Library) trimCaches(more int64) {
	_, excess := l.usage()
	excess += more - limit.LibraryBytes
	for _, file := range l.caches {
		excess += file.size
	}
	l.caches = slices.DeleteFunc(l.caches, func(file cacheFile) bool {
		gone := excess > 0 && os.RemoveAll(file.path) == nil
		if gone {
			excess -= file.size
		}
		return gone
	})
}
