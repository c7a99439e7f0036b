package engine

import "time"

// Unit is one name's share of the engine. The parts that hold state for that name
// share it, so they are one task, their changes go into one commit, and their outputs
// wait at one gate.
type Unit struct {
	Slot
	// Name never changes.
	Name   string
	engine *Engine
	owner  Owner
	gate   Gate
	// written is the last commit that has, or will have, a write for this name.
	written uint64
	// changed is set while the record needs writing, and stored if the store has it.
	changed, stored bool
	used            time.Time
}

// Owner puts a name's parts together.
type Owner interface {
	Advance()
	// Flush appends the writes for all that has changed.
	Flush([]Write) []Write
}

// NewUnit is for a name that has just come into memory.
func (e *Engine) NewUnit(name string, owner Owner) *Unit {
	return &Unit{Name: name, engine: e, owner: owner}
}

// Advance implements Task.
func (u *Unit) Advance() { u.owner.Advance() }

// Touch has the name advanced in this turn.
func (u *Unit) Touch() { u.engine.Touch(u) }

// Gate holds the name's outputs until what was saved is synced.
func (u *Unit) Gate() *Gate { return &u.gate }

// Written opens once all that was noted is synced, and does not hurry that.
func (u *Unit) Written() *Gate { return &Gate{commit: u.written} }

// Save has the name's record written, and holds its outputs until it is.
func (u *Unit) Save() {
	u.Note()
	u.engine.Shut(&u.gate)
}

// Note has the record written soon. It is for changes that may be lost.
func (u *Unit) Note() {
	u.changed = true
	u.MarkDirty()
}

// MarkDirty has the name flushed in the next commit.
func (u *Unit) MarkDirty() {
	if e := u.engine; u.written <= e.issued {
		u.written = e.issued + 1
		e.dirty = append(e.dirty, u)
		e.CommitSoon()
	}
}

// Changed reports whether the record needs writing.
func (u *Unit) Changed() bool { return u.changed }

// Stored reports whether the store has a record of the name.
func (u *Unit) Stored() bool { return u.stored }

// SetStored takes the word that the record has been read, written or deleted.
func (u *Unit) SetStored(stored bool) { u.changed, u.stored = false, stored }

// Use keeps the name in memory for a while.
func (u *Unit) Use() { u.used = u.engine.Now() }

// Used is when that last happened.
func (u *Unit) Used() time.Time { return u.used }
