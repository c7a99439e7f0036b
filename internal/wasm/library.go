package wasm

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/limit"
)

// Prefix starts the name of every kind that is a module.
const Prefix = "wasm:"

// KindOf names a module by its contents.
func KindOf(module []byte) string {
	digest := sha256.Sum256(module)
	return Prefix + hex.EncodeToString(digest[:])
}

// IsKind reports whether KindOf could have returned the name. No other may become a path.
func IsKind(kind string) bool {
	digits, found := strings.CutPrefix(kind, Prefix)
	return found && len(digits) == 2*sha256.Size && strings.Trim(digits, "0123456789abcdef") == ""
}

// CheckSize refuses a module by its length alone.
func CheckSize(bytes int) error {
	if bytes > limit.ModuleBytes {
		return fault.New(fault.TooLarge, "the module is too large: the limit is %d MiB", limit.ModuleBytes>>20)
	}
	return nil
}

// The files of one module are its hash with these.
const (
	moduleSuffix = ".wasm"
	cacheSuffix  = ".cache"
)

// Library is a folder of modules. It is safe for concurrent use.
type Library struct {
	dir string
	// writing is held for a whole change, and mu only briefly.
	writing sync.Mutex
	// caches has the code that was loaded longest ago first. writing guards it.
	caches []cacheFile

	mu    sync.Mutex
	sizes map[string]int64
}

// OpenLibrary creates the folder if need be, and clears away what a crash has left
// in it. Only the owner can use it, since it holds native code.
func OpenLibrary(dir string) (*Library, error) {
	if err := errors.Join(os.MkdirAll(dir, 0o700), os.Chmod(dir, 0o700)); err != nil {
		return nil, diskFailure(err)
	}
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil, diskFailure(err)
	}
	l := &Library{dir: dir, sizes: map[string]int64{}}
	for _, entry := range entries {
		hash, rest, _ := strings.Cut(entry.Name(), ".")
		if !IsKind(Prefix + hash) {
			continue
		}
		info, absent := os.Stat(l.path(Prefix+hash, moduleSuffix))
		if suffix := "." + rest; errors.Is(absent, fs.ErrNotExist) || suffix != moduleSuffix && suffix != cacheSuffix {
			err = errors.Join(err, os.RemoveAll(filepath.Join(dir, entry.Name())))
		} else if err = errors.Join(err, absent); absent == nil {
			l.sizes[Prefix+hash] = info.Size()
		}
	}
	if err != nil {
		return nil, diskFailure(err)
	}
	for kind := range l.sizes {
		if file := l.findCache(kind); file.path != "" {
			l.caches = append(l.caches, file)
		}
	}
	slices.SortFunc(l.caches, func(a, b cacheFile) int { return a.written.Compare(b.written) })
	l.trimCaches(0)
	return l, nil
}

func diskFailure(err error) error {
	return fault.New(fault.Unavailable, "the peer cannot use its folder of modules: %v", err)
}

func (l *Library) path(kind, suffix string) string {
	return filepath.Join(l.dir, strings.TrimPrefix(kind, Prefix)+suffix)
}

// Kinds lists the modules, sorted.
func (l *Library) Kinds() []string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Sorted(maps.Keys(l.sizes))
}

func (l *Library) size(kind string) (size int64, held bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	size, held = l.sizes[kind]
	return size, held
}

// get returns nil for a module that is absent. One that is damaged becomes absent.
func (l *Library) get(kind string) ([]byte, error) {
	if _, held := l.size(kind); !held {
		return nil, nil
	}
	module, err := l.read(kind, 0, limit.ModuleBytes)
	switch {
	case err != nil && !errors.Is(err, fs.ErrNotExist):
		return nil, diskFailure(err)
	case KindOf(module) != kind:
		return nil, l.remove(kind)
	}
	return module, nil
}

// Intact reports whether a module is here and has its hash. It fails if it cannot tell.
func (l *Library) Intact(kind string) (bool, error) {
	module, err := l.read(kind, 0, limit.ModuleBytes)
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	}
	return err == nil && KindOf(module) == kind, err
}

// Part returns at most count bytes of a module, and its whole size. Whoever puts the
// parts together checks the hash.
func (l *Library) Part(kind string, offset, count int) (part []byte, size int, err error) {
	whole, held := l.size(kind)
	if !held {
		return nil, 0, fault.New(fault.NotFound, "it does not have the module")
	}
	part, err = l.read(kind, int64(offset), int64(count))
	return part, int(whole), err
}

func (l *Library) read(kind string, offset, count int64) ([]byte, error) {
	file, err := os.Open(l.path(kind, moduleSuffix))
	if err != nil {
		return nil, err
	}
	part, err := io.ReadAll(io.NewSectionReader(file, offset, count))
	return part, errors.Join(err, file.Close())
}

// usage leaves out compiled code.
func (l *Library) usage() (modules int, bytes int64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, size := range l.sizes {
		bytes += size
	}
	return len(l.sizes), bytes
}

// room says whether another module would fit.
func (l *Library) room(bytes int) error {
	if modules, used := l.usage(); modules >= limit.Modules || used+int64(bytes) > limit.LibraryBytes {
		return fault.New(fault.Overloaded, "the peer holds its limit of %d modules or %d MiB in them; one goes %v after its last agent",
			limit.Modules, limit.LibraryBytes>>20, limit.ModuleGrace)
	}
	return nil
}

// put returns once the module would survive a power cut.
func (l *Library) put(kind string, module []byte) error {
	l.writing.Lock()
	defer l.writing.Unlock()
	if full := l.room(len(module)); full != nil {
		return full
	}
	l.trimCaches(int64(len(module)))
	path := l.path(kind, moduleSuffix)
	file, err := os.CreateTemp(l.dir, filepath.Base(path)+".*")
	if err != nil {
		return diskFailure(err)
	}
	_, err = file.Write(module)
	if err = errors.Join(err, file.Sync(), file.Close()); err == nil {
		// The folder itself may be new.
		err = errors.Join(os.Rename(file.Name(), path), syncFolder(l.dir), syncFolder(filepath.Dir(l.dir)))
	}
	if err != nil {
		_ = os.Remove(file.Name())
		return diskFailure(err)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.sizes[kind] = int64(len(module))
	return nil
}

func syncFolder(dir string) error {
	// Windows cannot sync a folder.
	if runtime.GOOS == "windows" {
		return nil
	}
	folder, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}

// remove also takes the module's cache.
func (l *Library) remove(kind string) error {
	l.writing.Lock()
	defer l.writing.Unlock()
	if err := errors.Join(os.RemoveAll(l.path(kind, cacheSuffix)), os.RemoveAll(l.path(kind, moduleSuffix))); err != nil {
		return diskFailure(err)
	}
	l.forgetCache(kind)
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.sizes, kind)
	return nil
}
