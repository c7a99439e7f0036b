package site

import (
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/wire"
)

// stage is the gate of a protected agent during one stay: it opens when the group
// has a version, rather than when the disk has a commit. A deposed host's never
// opens, so nothing that it did leaves it.
type stage struct {
	gate gate
	stay addmemory.Counter
	// next is the version that changes made now will be in. Outputs made now wait
	// for needed, and those that waited for stable have gone.
	next, needed, stable uint64
	// lazyAt is when to append changes that nothing waits for.
	lazyAt   time.Time
	withheld []withheld
	// runs and bytes count those among withheld.
	runs, bytes int
	abandoned   bool
}

type withheld struct {
	output
	version uint64
}

func newStage(stay addmemory.Counter, version uint64) *stage {
	g := &stage{stay: stay, next: version + 1, stable: version}
	g.gate.stage = g
	return g
}

// withhold reports whether it has kept an output back.
func (g *stage) withhold(o output) bool {
	if g == nil || g.needed <= g.stable {
		return false
	}
	if o.gate = nil; !g.abandoned && (o.frame == nil || len(g.withheld) < limit.Withheld && g.bytes < limit.WithheldBytes) {
		g.withheld, g.bytes = append(g.withheld, withheld{o, g.needed}), g.bytes+wire.FrameSize(o.frame)
	}
	return true
}

// reach lets go of what waited for a version.
func (g *stage) reach(s *Site, version uint64) {
	count := 0
	for ; count < len(g.withheld) && g.withheld[count].version <= version; count++ {
		s.outputs = append(s.outputs, g.withheld[count].output)
		g.bytes -= wire.FrameSize(g.withheld[count].frame)
	}
	clear(g.withheld[:count])
	g.withheld, g.stable = g.withheld[count:], max(g.stable, version)
}

func (g *stage) abandon() {
	if g != nil {
		g.withheld, g.abandoned = nil, true
	}
}
