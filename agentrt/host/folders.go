package host

import (
	"errors"
	"maps"
	"slices"
	"sync"

	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/wire"
)

var errGone = errors.New("this step has been dropped, and its briefcase can be read no longer")

// storedFolders is an agentrt.StoredFolders: the folders that a large agent has left in the
// store. Its handler reads them there, away from the site.
//
// The store may lag behind the agent. But the briefcase keeps each folder that has been put
// since the agent was loaded, and deleted hides each until its deletion is synced.
type storedFolders struct {
	engine *engine.Engine
	prefix []byte

	mu sync.Mutex
	// deleted has the latest deletions, and then those that wait for their commit.
	deleted [2]map[string]bool
	// cache has nil for a folder that is absent. names is nil until they are asked for.
	cache  map[string][]byte
	cached int
	names  map[string]bool
	err    error
}

func (s *storedFolders) hidden(folder string) bool {
	return s.deleted[0][folder] || s.deleted[1][folder]
}

func (s *storedFolders) Get(folder string) []byte {
	s.mu.Lock()
	contents, known := s.cache[folder]
	absent := s.err != nil || s.hidden(folder)
	s.mu.Unlock()
	if absent {
		return nil
	} else if known {
		return contents
	}
	// Without the lock, so that the site never waits for a handler's read.
	contents, err := s.engine.Get(append(slices.Clip(s.prefix), folder...))

	s.mu.Lock()
	defer s.mu.Unlock()
	if s.fail(err) {
		return nil
	}
	if s.cached += len(contents) + limit.PartOverhead; s.cached > limit.CachedBytes {
		s.cache, s.cached = nil, len(contents)
	}
	put(&s.cache, folder, contents)
	return contents
}

func (s *storedFolders) AppendNames(list []string) []string {
	s.mu.Lock()
	names, deleted := s.names, s.deleted
	s.mu.Unlock()
	var err error
	if names == nil {
		names = map[string]bool{}
		err = s.engine.Keys(s.prefix, func(key []byte) {
			folder := string(key[len(s.prefix):])
			if !reserved(folder) && !deleted[0][folder] && !deleted[1][folder] {
				names[folder] = true
			}
		})
	}
	list = slices.AppendSeq(list, maps.Keys(names))

	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.fail(err) {
		s.names = names
	}
	return list
}

// Delete is called only between runs.
func (s *storedFolders) Delete(folder string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	put(&s.deleted[0], folder, true)
	delete(s.cache, folder)
	delete(s.names, folder)
}

func (s *storedFolders) Err() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.err
}

// fail keeps the first error, and reports whether there has been one.
func (s *storedFolders) fail(err error) bool {
	if s.err == nil {
		s.err = err
	}
	return s.err != nil
}

func reserved(folder string) bool { return folder != "" && folder[0] == 0 }

func (a *Agent) classPrefix(class wire.PartClass) []byte {
	return append(wire.PartsPrefix(a.name, a.header.Birth), byte(class))
}

// openFolders has the briefcase read from the store what it lacks of its size.
func (a *Agent) openFolders(size int) {
	a.stored = &storedFolders{engine: a.engine, prefix: a.classPrefix(wire.FolderPart)}
	a.briefcase.SetStored(a.stored, size)
}

// CloseFolders must come before the store's folders change, other than by the agent's steps. A
// handler that still runs is stopped at its next read of one.
func (a *Agent) CloseFolders() {
	if s := a.stored; s != nil {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.fail(errGone)
	}
}

// reopenFolders leaves behind a handler that is stuck.
func (a *Agent) reopenFolders() {
	if old := a.stored; old != nil {
		a.CloseFolders()
		a.openFolders(a.briefcase.Size())
		for _, deleted := range old.deleted {
			for folder := range deleted {
				a.stored.Delete(folder)
			}
		}
	}
}

// forgetDeleted stops hiding the folders that a run has deleted, once the store lacks them.
func (a *Agent) forgetDeleted() {
	s := a.stored
	if s == nil || s.deleted[0] == nil || s.deleted[1] != nil {
		return
	}
	set := func(deleted [2]map[string]bool) {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.deleted = deleted
	}
	set([2]map[string]bool{nil, s.deleted[0]})
	a.durability.Hold()
	a.engine.Observe(a.gate(), func() { set([2]map[string]bool{s.deleted[0], nil}) })
}

// storedSize is that of a briefcase whose folders need not be loaded with it, or zero.
func (a *Agent) storedSize() uint64 {
	switch size := a.briefcase.Size(); {
	case a.loader != nil:
		return a.header.StoredSize
	case size < a.engine.Bounds.LargeBytes || a.volatile():
		return 0
	default:
		return uint64(size)
	}
}
