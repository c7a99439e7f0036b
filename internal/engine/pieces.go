package engine

import (
	"slices"
	"time"

	"github.com/fpnode/fpnode/internal/limit"
)

// Budget is the bytes that a piece of some long work may still take.
type Budget int

// Spend charges for one part, and reports whether there is room for another.
func (b *Budget) Spend(bytes int) bool {
	*b -= Budget(bytes + limit.PartOverhead)
	return *b > 0
}

// pace is the one budget that all the long work of a turn shares.
type pace struct {
	left    Budget
	renewAt time.Time
}

// piecePause puts the next budget in a later turn.
const piecePause = 500 * time.Microsecond

func (e *Engine) turnBudget() *pace {
	p := &e.pace
	if p.renewAt.IsZero() || !e.Now().Before(p.renewAt) {
		p.left, p.renewAt = Budget(e.Bounds.PieceBytes), e.After(piecePause)
	}
	return p
}

// AtOnce begins a load that is mostly short, and reports whether work has said that it is done. Once
// the turn's budget is spent it allows less, since one turn may load hundreds of names.
func (e *Engine) AtOnce(work func(*Budget) (done bool)) bool {
	p, most := e.turnBudget(), Budget(e.Bounds.LargeBytes)
	allowed := min(max(p.left, most/limit.LeastShare), most)
	left := allowed
	done := work(&left)
	p.left -= allowed - left
	return done
}

// Piece does some of a task's long work, if this turn has room for any, and reports whether
// work has said that it is done. Otherwise the task is woken to go on.
func (e *Engine) Piece(t Task, work func(*Budget) (done bool)) bool {
	switch p := e.turnBudget(); {
	case p.left <= 0:
		e.WakeAt(t, p.renewAt)
	case work(&p.left):
		return true
	default:
		// Those that have had no share go first.
		e.WakeAt(t, p.renewAt.Add(time.Nanosecond))
	}
	return false
}

// Congestible is a Store that can tell when writes that can wait should, lest it stall all others.
type Congestible interface{ Congested() bool }

// congestionPause is how soon such a store is asked again.
const congestionPause = 2 * time.Millisecond

// Uncongested reports whether a task may add a piece to the next commit, and otherwise wakes
// it to ask again.
func (e *Engine) Uncongested(t Task) bool {
	if store, tells := e.store.(Congestible); tells && store.Congested() {
		e.WakeAt(t, e.After(congestionPause))
		return false
	}
	return true
}

// Cursor reads the keys that have a prefix, a piece at a time.
type Cursor struct {
	Prefix []byte
	next   []byte
}

// Read visits keys until the budget is spent, and reports whether it has passed the last.
func (c *Cursor) Read(e *Engine, budget *Budget, visit func(key, value []byte)) (done bool) {
	done = true
	e.Scan(c.Prefix, c.next, func(key, value []byte) (bool, error) {
		if value == nil {
			value = []byte{}
		}
		visit(key, value)
		if !budget.Spend(len(key) + len(value)) {
			c.next, done = slices.Concat(key, []byte{0}), false
		}
		return done, nil
	})
	return done
}
