package host

import (
	"fmt"
	"math"

	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router/stream"
)

// loader reads an agent's parts from the store, a piece at a time. Meanwhile the agent
// does nothing, and its batches wait at the router.
type loader struct {
	// cursors is what remains to be read, and skip the length of the parts' prefix.
	cursors []engine.Cursor
	skip    int
	err     error
	// restart is set if the agent has yet to see what a restart has left of it.
	restart bool
}

// beginLoad leaves the folders of a large briefcase in the store, but for the runtime's own.
func (a *Agent) beginLoad() {
	prefix := wire.PartsPrefix(a.name, a.header.Birth)
	a.loader = &loader{skip: len(prefix)}
	if a.header.StoredSize == 0 && (!a.Ended() || !a.header.Protect.Replicated()) {
		a.loader.cursors = []engine.Cursor{{Prefix: prefix}}
		return
	}
	for _, class := range a.header.Classes() {
		prefix := a.classPrefix(class)
		if class == wire.FolderPart {
			prefix = append(prefix, 0)
		}
		a.loader.cursors = append(a.loader.cursors, engine.Cursor{Prefix: prefix})
	}
}

// readPiece reports whether all has been read, or a part was malformed.
func (a *Agent) readPiece(budget *engine.Budget) (done bool) {
	l := a.loader
	for ; len(l.cursors) > 0; l.cursors = l.cursors[1:] {
		finished := l.cursors[0].Read(a.engine, budget, func(key, value []byte) {
			if err := a.restoreStored(key[l.skip:], value); err != nil {
				l.err = fmt.Errorf("reading key %q from the store: %w", key, err)
			}
		})
		if !finished || l.err != nil {
			return l.err != nil
		}
	}
	return a.sortKeys(budget)
}

// restoreStored puts back a part, given what follows the prefix in its key.
func (a *Agent) restoreStored(storeKey, value []byte) error {
	key, err := wire.ParsePartKey(storeKey)
	if ofReplica := key.Class == wire.ClaimPart || key.Class == wire.HeaderPart; err != nil || ofReplica && a.header.Protect.Replicated() {
		return err
	}
	return a.restore(wire.Part{Key: key, Value: value})
}

// sortKeys puts the idempotency keys that were restored in their order, and reports whether
// that is done.
func (a *Agent) sortKeys(budget *engine.Budget) (done bool) {
	for a.unsorted.MoveOldest(a.keys) {
		if !budget.Spend(0) {
			return false
		}
	}
	a.unsorted = stream.UnsortedKeys{}
	return true
}

func unlimited() *engine.Budget { return new(engine.Budget(math.MaxInt)) }

// endLoad follows the last piece.
func (a *Agent) endLoad() error {
	err := a.loader.err
	a.loader = nil
	if size := a.header.StoredSize; size > 0 {
		a.openFolders(int(min(size, math.MaxInt32)))
	}
	return err
}

// load reads a small agent at once, and leaves the rest of any other to its task.
func (a *Agent) load() {
	a.beginLoad()
	if a.engine.AtOnce(a.readPiece) {
		a.loaded()
	}
}

// continueLoad reports whether the agent is whole.
func (a *Agent) continueLoad() bool {
	if a.loader != nil && a.engine.Piece(a, a.readPiece) {
		a.loaded()
		a.entry.Moved()
	}
	return a.loader == nil
}

// finishLoad is for the rare input that cannot wait.
func (a *Agent) finishLoad() {
	if a.loader != nil {
		a.readPiece(unlimited())
		a.loaded()
		a.entry.Moved()
	}
}

func (a *Agent) loaded() {
	restart := a.loader.restart
	if err := a.endLoad(); err != nil {
		a.engine.Fail(err)
	}
	a.resume()
	if restart {
		a.restart()
	}
}

// Open begins to decode a protected agent from its replica's parts in the store, which must
// not change until [Agent.Read] is done.
func (s *Agents) Open(header wire.Header) *Agent {
	a := s.newAgent(header)
	a.beginLoad()
	return a
}

// Read goes on with an agent from Open, as a task's long work. It fails if a part is malformed.
func (a *Agent) Read(t engine.Task) (done bool, _ error) {
	if !a.engine.Piece(t, a.readPiece) {
		return false, nil
	}
	return true, a.endLoad()
}

// size estimates the work of reading or sending all the parts, in bytes.
func (a *Agent) size() int {
	queued, queuedBytes := a.outboxes.Queued()
	parts := len(a.keys.All()) + len(a.timers.list) + queued
	return a.briefcase.Size() + a.keys.ReplyBytes() + a.timers.bytes + queuedBytes + parts*limit.PartOverhead
}

// large reports whether the agent has, or may have, too much to handle in one turn.
func (a *Agent) large() bool {
	return a.loader != nil || a.stored != nil || a.size() >= a.engine.Bounds.LargeBytes
}

// erase deletes the agent's parts, if they are its own.
func (a *Agent) erase() {
	if a.durability == &a.disk && a.large() {
		a.engine.Write(engine.Write{Key: wire.PartsPrefix(a.name, a.header.Birth), Prefix: true})
	} else {
		a.durability.Erase(a.partKeys)
	}
}
