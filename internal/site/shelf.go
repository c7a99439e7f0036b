package site

import (
	"fmt"
	"slices"

	"github.com/fpnode/fpnode/internal/wire"
)

// shelf tracks which parts of an agent, or of a site's outbox, need writing.
type shelf struct {
	n     *name
	birth uint64
	// volatile is set for an agent that lives in memory only.
	volatile bool
	// replica and stage are set for a protected one, whose parts go to its group.
	replica *replica
	stage   *stage
	// changed may have a key more than once, until it is sorted.
	changed []wire.PartKey
}

// save has a part written or deleted, and holds the name's outputs until it is.
func (h *shelf) save(key wire.PartKey) {
	h.note(key)
	h.hold()
}

// gate holds the owner's outputs until its changes have committed.
func (h *shelf) gate() *gate {
	if h.stage != nil {
		return &h.stage.gate
	}
	return &h.n.gate
}

// hold makes the owner's outputs wait for what has been noted.
func (h *shelf) hold() {
	switch {
	case h.stage != nil:
		h.stage.needed = h.stage.next
		h.soil()
	case !h.volatile:
		h.n.s.shut(&h.n.gate)
	}
}

// note has a part written or deleted soon.
func (h *shelf) note(key wire.PartKey) {
	if h.volatile {
		return
	}
	if len(h.changed) == cap(h.changed) {
		distinct := h.takeChanged()
		h.changed = slices.Grow(distinct, max(len(distinct), usualChanges))
	}
	h.changed = append(h.changed, key)
	h.soil()
}

// charge counts changes of some size against the next commit, if they go straight there.
func (h *shelf) charge(bytes int) {
	if !h.volatile && h.stage == nil {
		h.n.s.charge(bytes)
	}
}

// usualChanges is what one message changes: two folders, a mark and two runs of replies.
const usualChanges = 5

// takeChanged returns each changed key once, in the store's order, and forgets them.
func (h *shelf) takeChanged() []wire.PartKey {
	keys := h.changed
	h.changed = nil
	slices.SortFunc(keys, wire.PartKey.Compare)
	return slices.Compact(keys)
}

func (h *shelf) soil() {
	if h.stage == nil {
		h.n.soil()
		return
	}
	s := h.n.s
	if s.touch(h.replica); h.stage.lazyAt.IsZero() {
		h.stage.lazyAt = s.now.Add(s.timing.Lazy)
	}
}

// flush appends the writes for the changed parts. part gives nil for one that
// is no more.
func (h *shelf) flush(writes []Write, part func(wire.PartKey) []byte) []Write {
	if len(h.changed) == 0 || h.stage != nil {
		return writes
	}
	prefix := wire.PartsPrefix(h.n.key, h.birth)
	for _, key := range h.takeChanged() {
		writes = append(writes, Write{key.StoreKey(prefix), part(key)})
	}
	return writes
}

// clear deletes the given parts, and any that were waiting to be.
func (h *shelf) clear(keys []wire.PartKey) {
	for _, key := range keys {
		h.note(key)
	}
	h.n.s.writes = h.flush(h.n.s.writes, func(wire.PartKey) []byte { return nil })
}

// load hands restore each stored part, in order.
func (h *shelf) load(restore func(wire.Part) error) {
	if h.volatile {
		return
	}
	prefix := wire.PartsPrefix(h.n.key, h.birth)
	h.n.s.scan(prefix, nil, func(storeKey, value []byte) bool {
		key, err := wire.ParsePartKey(storeKey[len(prefix):])
		if err == nil {
			err = restore(wire.Part{Key: key, Value: value})
		}
		if err != nil {
			h.n.s.fail(fmt.Sprintf("key %q", storeKey), err)
		}
		return err == nil
	})
}
