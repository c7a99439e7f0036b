package engine

import (
	"slices"

	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/wire"
)

// Durability is where the changes to an agent, or to a site's outbox, go. There is
// one for each level of protection: Volatile, Disk, and a replica's.
//
// State is kept in parts, so that a step costs what it changed. The owner only says
// which parts have changed, and is asked for their values when they are written.
type Durability interface {
	// Note has a part written or deleted soon.
	Note(wire.PartKey)
	// NoteHeader has the header written with the next change.
	NoteHeader()
	// SaveHeader has it written, and holds the owner's outputs until it is.
	SaveHeader()
	// Hold makes the owner's outputs wait for all that has been noted.
	Hold()
	Gate() *Gate
	// Charge counts changes of some size against the next commit, if they go straight there.
	Charge(bytes int)
	// Erase deletes the parts of an owner that goes, if they are its own.
	Erase(keys func() []wire.PartKey)
}

// SavePart has a part written or deleted, and holds its owner's outputs until it is.
func SavePart(d Durability, key wire.PartKey) {
	d.Note(key)
	d.Hold()
}

// DirtyParts is the parts that need writing. The zero value is empty.
type DirtyParts struct {
	// keys may have one more than once, until they are sorted.
	keys []wire.PartKey
}

// usualChanges is what one message changes: a few folders, and a mark.
const usualChanges = 4

// Add notes a change.
func (d *DirtyParts) Add(e *Engine, key wire.PartKey) {
	if last := len(e.spareKeys) - 1; d.keys == nil && last >= 0 {
		d.keys, e.spareKeys = e.spareKeys[last], e.spareKeys[:last]
	}
	if len(d.keys) == cap(d.keys) {
		d.compact()
		d.keys = slices.Grow(d.keys, roomAfter(len(d.keys)))
	}
	d.keys = append(d.keys, key)
}

// roomAfter is the room to add to a list with so many different keys. The list is sorted
// each time that it fills, so one that is neither usual nor huge grows by more than its length.
func roomAfter(keys int) int {
	const growth, mostSpare = 16, 4096
	if keys < growth {
		return max(keys, usualChanges)
	}
	return max(keys, min((growth-1)*keys, mostSpare))
}

func (d *DirtyParts) compact() {
	slices.SortFunc(d.keys, wire.PartKey.Compare)
	d.keys = slices.Compact(d.keys)
}

// Most is no less than the number of parts.
func (d *DirtyParts) Most() int { return len(d.keys) }

// Take visits each key once, in the store's order, and forgets them.
func (d *DirtyParts) Take(e *Engine, visit func(wire.PartKey)) {
	d.compact()
	keys := d.keys
	d.keys = nil
	for _, key := range keys {
		visit(key)
	}
	if keys != nil && cap(keys) <= 2*usualChanges && len(e.spareKeys) < limit.WindowMessages {
		e.spareKeys = append(e.spareKeys, Reuse(keys))
	}
}

// Volatile keeps nothing. Outputs still wait for the name's record.
type Volatile struct{ Unit *Unit }

// Note implements Durability.
func (Volatile) Note(wire.PartKey) {}

// NoteHeader implements Durability.
func (v Volatile) NoteHeader() { v.Unit.MarkDirty() }

// SaveHeader implements Durability.
func (Volatile) SaveHeader() {}

// Hold implements Durability.
func (Volatile) Hold() {}

// Gate implements Durability.
func (v Volatile) Gate() *Gate { return v.Unit.Gate() }

// Charge implements Durability.
func (Volatile) Charge(int) {}

// Erase implements Durability.
func (Volatile) Erase(func() []wire.PartKey) {}

// Disk keeps the parts in this site's store, and the header in the name's record.
type Disk struct {
	unit  *Unit
	birth uint64
	dirty DirtyParts
}

// NewDisk is for one birth of a name. The site's own outbox to the name has birth 0.
func NewDisk(unit *Unit, birth uint64) *Disk { return &Disk{unit: unit, birth: birth} }

// Note implements Durability.
func (d *Disk) Note(key wire.PartKey) {
	d.dirty.Add(d.unit.engine, key)
	d.unit.MarkDirty()
}

// NoteHeader implements Durability.
func (d *Disk) NoteHeader() { d.unit.MarkDirty() }

// SaveHeader implements Durability.
func (d *Disk) SaveHeader() { d.unit.Save() }

// Hold implements Durability.
func (d *Disk) Hold() { d.unit.engine.Shut(&d.unit.gate) }

// Gate implements Durability.
func (d *Disk) Gate() *Gate { return d.unit.Gate() }

// Charge implements Durability.
func (d *Disk) Charge(bytes int) { d.unit.engine.Charge(bytes) }

// Erase implements Durability.
func (d *Disk) Erase(keys func() []wire.PartKey) {
	for _, key := range keys() {
		d.Note(key)
	}
	e := d.unit.engine
	e.writes = d.Flush(e.writes, func(wire.PartKey) []byte { return nil })
}

// Flush appends the writes for the next commit. value gives nil for a part that is no more.
func (d *Disk) Flush(writes []Write, value func(wire.PartKey) []byte) []Write {
	if len(d.dirty.keys) == 0 {
		return writes
	}
	e := d.unit.engine
	d.dirty.Take(e, func(key wire.PartKey) {
		writes = append(writes, Write{Key: PartKey(e, d.unit.Name, d.birth, key), Value: value(key)})
	})
	return writes
}

// Load hands restore each stored part, in order.
func (d *Disk) Load(restore func(wire.Part) error) {
	prefix := wire.PartsPrefix(d.unit.Name, d.birth)
	d.unit.engine.Scan(prefix, nil, func(storeKey, value []byte) (bool, error) {
		key, err := wire.ParsePartKey(storeKey[len(prefix):])
		if err != nil {
			return false, err
		}
		return true, restore(wire.Part{Key: key, Value: value})
	})
}
