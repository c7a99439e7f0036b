package registry

import (
	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/internal/wire"
)

// Level is the agent's level of protection as far as this site knows, or empty. It may be out of
// date, except at the host.
func (n *Entry) Level() agentrt.Protection {
	if n.LevelChanged() {
		return agentrt.Protection(n.stored.Registration.Change.Level)
	}
	return n.Spawn().Spec.Protect
}

// LevelChanged reports whether the agent is known to have had another level than it was spawned with.
func (n *Entry) LevelChanged() bool { return n.stored.Registration.Changed() }

// NoteLevel takes the level that the agent has in a stay. The registrars hear of it with the next
// publication. changed is set if the agent is known to have had another, even if it is back at its first.
func (n *Entry) NoteLevel(stay addmemory.Counter, level agentrt.Protection, changed bool) {
	changed = changed || n.LevelChanged() || level != n.Level()
	if !changed || stay.Birth != n.Born().Birth {
		return
	}
	if n.stored.Registration.Merge(directory.Registration{Change: directory.Change{Stay: stay, Level: string(level)}}) {
		n.unit.Note()
	}
}

func (n *Entry) replicated() bool { return n.Level().Replicated() }

// mayHaveReplicas holds for good once it does: a replica can outlast its agent's level.
func (n *Entry) mayHaveReplicas() bool { return n.LevelChanged() || n.replicated() }

// mayHaveForked likewise holds for an agent that may once have been guarded.
func (n *Entry) mayHaveForked() bool { return n.LevelChanged() || n.Spawn().Policy.Guarded }

func mayHaveReplicas(entry *wire.Entry) bool {
	return entry.Registration.Changed() || wire.LevelOf(&entry.Registration).Replicated()
}
