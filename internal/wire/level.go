package wire

import (
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/directory"
)

// LevelOf is the latest known level of a registration's latest birth, or empty.
func LevelOf(r *directory.Registration) agentrt.Protection {
	if r.Changed() {
		return agentrt.Protection(r.Change.Level)
	}
	return SpawnOf(r.Born).Spec.Protect
}

func levelChangeFields(c *codec, v *directory.Change) {
	group(c, 1, &v.Stay, counterFields)
	text(c, 2, &v.Level)
}
