package host

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
	"github.com/fpnode/fpnode/router/stream"
)

// remainsKept bounds the ended agents of one name, but for those still sending.
const remainsKept = 8

// end reduces an agent that has stopped to its remains: its marks, which tell each sender
// what ran, and its outboxes, which must still be delivered. They are durable whatever its
// protection was.
func (a *Agent) end() {
	if a.large() {
		a.discardState()
	}
	a.noteAll()
	for _, seq := range slices.Sorted(maps.Keys(a.notices)) {
		if b := a.notices[seq]; b.Messages[0].Op == router.OpSendRefused {
			a.keepLetter(a.noticeLetter(b, nil))
		}
	}
	for _, letter := range a.delayedLetters(fault.New(fault.UnknownAgent, "agent %q stopped before this message was due", a.name)) {
		a.keepLetter(letter)
	}
	a.briefcase, a.keys, a.timers = &agentrt.Briefcase{}, &stream.Keys{}, timerSet{}
	a.notices, a.noticeBytes = nil, 0
	a.header.MoveTo, a.header.MoveTraceparent = "", ""
	a.retries, a.suspects = retries{}, suspects{}
	a.listFailing()
	a.mover.Cancel()
	a.inbox.Abandon()
	if a.group != nil {
		a.durability.SaveHeader()
		a.touch()
		return
	}
	if a.volatile() {
		a.durability = &a.disk
		a.storeRemains()
	}
	a.entry.End(a.header.Birth, false, a.entry.Memory())
	a.rewatch()
	if list := a.agents.list; len(list) > remainsKept && list[0].Ended() && !list[0].owes() {
		list[0].remove()
	}
}

// discardState drops the folders and the keys of a large agent without listing them. A
// protected one's stay in its replicas, unread, until those go.
func (a *Agent) discardState() {
	if a.durability == &a.disk {
		a.engine.Write(engine.Write{Key: a.classPrefix(wire.FolderPart), Prefix: true}, engine.Write{Key: a.classPrefix(wire.KeyPart), Prefix: true})
	}
	a.briefcase, a.keys, a.stored = &agentrt.Briefcase{}, &stream.Keys{}, nil
}

// storeRemains writes those of an agent that had nothing on this disk.
func (a *Agent) storeRemains() {
	_, bytes := a.outboxes.Queued()
	a.noteAll()
	a.durability.Charge(bytes)
}

// advanceEnded keeps the remains silent until the registrars know, so that whoever hears
// of the end can use the name at once.
func (a *Agent) advanceEnded() {
	e := a.engine
	if a.group != nil {
		a.reportMoves()
		a.finishProtected()
		return
	}
	if !a.told && (a.entry.Published() || e.ReachedWall(a, a.header.Ended.Add(e.Timing.Grace))) {
		a.told = true
		a.tellSenders(router.Ended)
		a.entry.Moved()
	}
	if a.told && !a.owes() && e.ReachedWall(a, a.remainsUntil()) {
		a.remove()
	}
}

// remainsUntil is how long the remains may be asked what became of a message.
func (a *Agent) remainsUntil() time.Time {
	if a.inbox.Unclosed() {
		return a.header.Ended.Add(a.engine.Timing.Mark)
	}
	return a.header.Ended.Add(a.engine.Timing.Expiry)
}

// restart decides what a restart has left of an agent.
func (a *Agent) restart() {
	switch {
	case a.leaving():
		if a.volatile() {
			a.mover.LoseImage()
		}
	case !a.volatile():
		a.suspectCrash(a.engine.Started().Wall)
	case a.entry.Present():
		a.lose()
	default:
		// An older copy of the store: the agent has moved on, or ended.
		a.remove()
	}
}

// rewind is for a running agent from an older copy of the store.
func (a *Agent) rewind() {
	if !a.volatile() {
		a.engine.Warn("an agent has gone back to its state in the older copy of this folder; any later steps are lost", "agent", a.name)
		a.diverge()
	}
	a.outboxes.Rewind()
}

// lose ends an agent whose state is gone.
func (a *Agent) lose() {
	memory := a.entry.Memory()
	if a.leaving() {
		memory = a.mover.Leaving().Migration.Memory
	}
	a.remove()
	a.entry.End(a.header.Birth, true, memory)
}

// stopOutranked stops a copy that a later one has outranked, and keeps its state.
func (a *Agent) stopOutranked() {
	a.host.parts.Letters.Add(a.briefcaseLetter(fmt.Sprintf("the copy on peer %s was outranked by a later one", a.roster.Self().Name)))
	a.remove()
	if a.entry.Over(a.header.Birth) {
		a.KeepOutcomes()
	}
}

// KeepOutcomes is for a copy of an agent of which no later one will run. It leaves remains
// that only tell places of the steps that have committed.
func (a *Agent) KeepOutcomes() {
	if len(a.outcomes) == 0 {
		return
	}
	// The marks may be out of date, so the remains doubt every stream.
	all := router.Horizon{Any: math.MaxUint64, Pinned: math.MaxUint64}
	remains := a.agents.newAgent(wire.Header{Birth: a.header.Birth, Kind: a.header.Kind, Protect: agentrt.Disk, Horizon: all, Ended: a.engine.Wall()})
	remains.outcomes = a.outcomes
	remains.install()
	remains.noteAll()
}
