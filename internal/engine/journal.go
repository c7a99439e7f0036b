package engine

import (
	"slices"
	"time"

	"github.com/fpnode/fpnode/internal/wire"
)

// journal turns changes into commits. One commit is under way at a time. Changes are
// only noted meanwhile, and are encoded when the next begins, so a folder changed by a
// thousand steps is written once.
type journal struct {
	// issued and synced number the commits.
	issued, synced uint64
	issuedAt       time.Time
	// awaited is set if a gate waits for the next commit. Otherwise that is due at
	// lazyAt, if it is not zero.
	awaited bool
	lazyAt  time.Time
	// writes goes ahead of the dirty units, which may put back what it deletes.
	writes []Write
	dirty  []*Unit
	// keys backs those of the next commit's parts. spent is the buffers of the commit before,
	// which the one after uses again.
	keys  []byte
	spent struct {
		writes []Write
		keys   []byte
	}
	// spareKeys is emptied lists of dirty parts. With many agents, each message needs one.
	spareKeys [][]wire.PartKey
	// charged estimates the next commit, in bytes, and committing the one under way.
	charged, committing int
	// syncing is the tasks to advance after the next sync.
	syncing []Task
}

// keptWrites bounds the buffers that outlast their commit.
const keptWrites = 1 << 15

// Gate is what outputs must wait for: a commit, or a GroupGate. The zero value is open.
type Gate struct {
	commit uint64
	group  *GroupGate
}

// Shut makes a gate wait for the next commit, and has that begin as soon as it can.
func (e *Engine) Shut(g *Gate) {
	g.commit = e.issued + 1
	e.awaited = true
}

// NewGate is a gate that has been shut.
func (e *Engine) NewGate() *Gate {
	g := &Gate{}
	e.Shut(g)
	return g
}

// Barrier opens once the store shows every change that any unit has had so far.
func (e *Engine) Barrier() Gate {
	if len(e.dirty) > 0 {
		return *e.NewGate()
	}
	return Gate{commit: e.issued}
}

// IsOpen reports whether a gate's commit is synced.
func (e *Engine) IsOpen(g Gate) bool { return g.commit <= e.synced }

// Passed is IsOpen, and otherwise wakes the task when the gate may have opened.
func (e *Engine) Passed(t Task, g Gate) bool {
	if !e.IsOpen(g) {
		e.syncing = append(e.syncing, t)
	}
	return e.IsOpen(g)
}

// Write adds to the next commit, but does not ask for one.
func (e *Engine) Write(w ...Write) { e.writes = append(e.writes, w...) }

// PartKey is where a part of one birth of a name is stored. It is for a write of the next
// commit, and is valid no longer.
func PartKey[K wire.PartKey | string](e *Engine, name string, birth uint64, key K) []byte {
	start := len(e.keys)
	e.keys = wire.AppendPartsPrefix(e.keys, name, birth)
	switch key := any(key).(type) {
	case wire.PartKey:
		e.keys = key.AppendTo(e.keys)
	case string:
		e.keys = append(e.keys, key...)
	}
	return slices.Clip(e.keys[start:])
}

// CommitSoon asks for a commit that nothing waits for. The gate opens with it.
func (e *Engine) CommitSoon() Gate {
	if e.lazyAt.IsZero() {
		e.lazyAt = e.After(e.Timing.Lazy)
	}
	return Gate{commit: e.issued + 1}
}

// Charge counts bytes that the next commit will write.
func (e *Engine) Charge(bytes int) {
	e.charged += bytes
	if e.CommitFull() {
		e.awaited = true
	}
}

// CommitFull reports whether the next commit has reached its limit. No task advances
// until that is on its way to the disk.
func (e *Engine) CommitFull() bool { return e.charged > e.Bounds.CommitBytes }

// Unsynced reports whether any write has yet to reach the disk.
func (e *Engine) Unsynced() bool { return e.issued > e.synced || e.awaited || !e.lazyAt.IsZero() }

func (e *Engine) lazyCommitAt() time.Time {
	if e.issued > e.synced {
		return time.Time{}
	}
	return e.lazyAt
}

// Commit begins the next commit if it is due, and says whether it has. With hurry, a lazy
// one is due at once. The writes may be none. They are valid until Synced. awaited says
// whether a gate waits for them.
func (e *Engine) Commit(hurry bool) (writes []Write, awaited, begun bool) {
	lazyDue := !e.lazyAt.IsZero() && (hurry || !e.Now().Before(e.lazyAt))
	if e.issued > e.synced || !e.awaited && !lazyDue {
		return nil, false, false
	}
	e.issued++
	e.Counters.Commits++
	e.issuedAt, e.committing, e.charged = e.Now(), e.charged, 0
	writes = e.writes
	for _, u := range e.dirty {
		writes = u.owner.Flush(writes)
	}
	awaited = e.awaited
	e.awaited, e.lazyAt, e.dirty = false, time.Time{}, Reuse(e.dirty)
	e.writes, e.spent.writes = e.spent.writes, writes
	e.keys, e.spent.keys = e.spent.keys, e.keys
	return writes, awaited, true
}

// Synced takes the word that the last commit is durable.
func (e *Engine) Synced() {
	e.synced, e.committing = e.issued, 0
	e.spent.writes, e.spent.keys = Reuse(e.spent.writes), e.spent.keys[:0]
	if cap(e.spent.writes) > keptWrites {
		e.spent.writes, e.spent.keys = nil, nil
	}
	e.Counters.SyncTime.AddWait(e.Since(e.issuedAt))
	e.parked[0] = append(e.parked[0], e.queue...)
	e.queue, e.parked = e.parked[0], [2][]output{e.parked[1], Reuse(e.queue)}
	for _, t := range e.syncing {
		e.Touch(t)
	}
	e.syncing = Reuse(e.syncing)
}
