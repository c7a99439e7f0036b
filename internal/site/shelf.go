package site

import (
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/wire"
)

// shelf is where the parts of an agent, or of a site's outbox, go.
type shelf struct {
	engine.Durability
	n *name
	// volatile is set for an agent that lives in memory only.
	volatile bool
	// replica and stage are set for a protected one, whose parts go to its group.
	replica *replica
	stage   *stage
}

func (h *shelf) save(key wire.PartKey) { engine.SavePart(h.Durability, key) }

// stage is the durability of a protected agent during one stay.
type stage struct {
	*engine.Stage
	replica *replica
	stay    addmemory.Counter
	dirty   engine.DirtyParts
	// lazyAt is when to append changes that nothing waits for.
	lazyAt time.Time
	runs   int
}

func (g *stage) Note(key wire.PartKey) {
	g.dirty.Add(key)
	g.NoteHeader()
}

func (g *stage) NoteHeader() {
	s := g.replica.n.s
	if s.engine.Touch(g.replica); g.lazyAt.IsZero() {
		g.lazyAt = s.engine.Now().Add(s.engine.Timing.Lazy)
	}
}

func (g *stage) SaveHeader() { g.Hold() }

func (g *stage) Hold() {
	g.Shut()
	g.NoteHeader()
}

func (*stage) Charge(int)                  {}
func (*stage) Erase(func() []wire.PartKey) {}

func (*stage) Flush(writes []engine.Write, _ func(wire.PartKey) []byte) []engine.Write { return writes }

func (g *stage) abandon() {
	if g != nil {
		g.Abandon()
	}
}
