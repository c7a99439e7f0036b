package engine

import (
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/wire"
)

// GroupGate is the gate of a protected agent during one stay: it opens when the group
// has a version, rather than when the disk has a commit. A deposed host's never
// opens, so nothing that it did leaves it.
type GroupGate struct {
	engine *Engine
	gate   Gate
	// next is the version that changes made now will be in. Outputs made now wait
	// for needed, and those that waited for stable have gone.
	next, needed, stable uint64
	withheld             []withheld
	bytes                int
	abandoned            bool
}

type withheld struct {
	output
	version uint64
	bytes   int
}

// keptWithheld bounds the list that is used again for the next version.
const keptWithheld = 4

// NewGroupGate begins at a version that the group has.
func (e *Engine) NewGroupGate(version uint64) *GroupGate {
	s := &GroupGate{engine: e, next: version + 1, stable: version}
	s.gate.group = s
	return s
}

// Gate is for the agent's outputs.
func (s *GroupGate) Gate() *Gate { return &s.gate }

// Shut makes outputs wait for the next version.
func (s *GroupGate) Shut() { s.needed = s.next }

// Awaited reports whether they do.
func (s *GroupGate) Awaited() bool { return s.needed == s.next }

// Appended takes the word that the next version is on its way to the group.
func (s *GroupGate) Appended() { s.next++ }

// withhold reports whether it has kept an output back.
func (s *GroupGate) withhold(o output) bool {
	if s == nil || s.needed <= s.stable {
		return false
	}
	// A frame for which there is no room is lost, as any may be.
	fits := o.frame == nil || len(s.withheld) < limit.Withheld && s.bytes < limit.WithheldBytes
	if fits && !s.abandoned {
		o.gate = nil
		bytes := wire.FrameSize(o.frame)
		s.withheld, s.bytes = append(s.withheld, withheld{o, s.needed, bytes}), s.bytes+bytes
	}
	return true
}

// Reach lets go of what waited for a version.
func (s *GroupGate) Reach(version uint64) {
	count := 0
	for ; count < len(s.withheld) && s.withheld[count].version <= version; count++ {
		s.engine.queue = append(s.engine.queue, s.withheld[count].output)
		s.bytes -= s.withheld[count].bytes
	}
	clear(s.withheld[:count])
	s.stable = max(s.stable, version)
	if count == len(s.withheld) && cap(s.withheld) <= keptWithheld {
		s.withheld = s.withheld[:0]
	} else {
		s.withheld = s.withheld[count:]
	}
}

// Abandon drops all that waits, and all that ever would.
func (s *GroupGate) Abandon() { s.withheld, s.abandoned = nil, true }
