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

// pace is the one budget that all the long work of a turn shares. After such a turn the site
// rests from that work for as long again, since another agent's message needs several turns.
type pace struct {
	Slot
	engine  *Engine
	left    Budget
	renewAt time.Time
	// workedAt is when a turn with a piece began, until the next turn shows how long it took.
	workedAt time.Time
}

// restMin and restMax bound that rest.
const restMin, restMax = 500 * time.Microsecond, 50 * time.Millisecond

// Advance implements Task.
func (p *pace) Advance() {
	e := p.engine
	if !p.workedAt.IsZero() && e.Now().After(p.workedAt) {
		p.renewAt, p.workedAt = e.After(min(max(e.Since(p.workedAt), restMin), restMax)), time.Time{}
	}
	if p.renewAt.IsZero() || !e.Now().Before(p.renewAt) {
		p.left, p.renewAt = Budget(e.Bounds.PieceBytes), e.After(restMin)
	}
}

func (e *Engine) turnBudget() *pace {
	e.pace.engine = e
	e.pace.Advance()
	return &e.pace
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
	p := e.turnBudget()
	if p.left > 0 {
		p.workedAt = e.Now()
		e.WakeAt(p, e.After(time.Nanosecond))
		if work(&p.left) {
			return true
		}
	}
	// The jitter gives each of the tasks that wait its chance to be first.
	e.WakeAt(t, p.renewAt.Add(e.Jitter(time.Microsecond)))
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
