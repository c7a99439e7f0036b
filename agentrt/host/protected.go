package host

import (
	"maps"
	"slices"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/agentrt/migrate"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/replica/protect"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
)

// Group is the replicas of a protected agent, during one stay. The agent that runs is only
// a cache of the replica here: it stores nothing itself, and is dismissed whenever the lead
// is lost or the stay ends.
type Group interface {
	migrate.Carrier
	// Leads reports whether this copy may still run. If not, the replica dismisses it.
	Leads() bool
	// Mend ends the stay if the group or the memory needs a change, and reports whether it did.
	Mend() bool
	// Cramped is a member whose disk is full, if too few have room for more. Otherwise it is zero.
	Cramped() addmemory.Site
	// Reform ends the stay, and gives the next another Policy than this has.
	Reform(protect.Policy)
	Policy() protect.Policy
	// Dissolve ends the last stay.
	Dissolve()
	Info() *wire.Info
}

// Start runs a decoded agent in a stay, with the messages that waited at the last.
func (a *Agent) Start(group Group, durability engine.Durability, waiting []router.Batch, stay addmemory.Counter) {
	a.group, a.durability = group, durability
	a.mover.SetCarrier(group)
	a.queueWaiting(waiting, stay)
	a.install()
	a.resume()
	for _, id := range slices.Sorted(maps.Keys(a.letters)) {
		a.postLetter(a.letters[id])
	}
}

// Succession is how a protected agent's last stay ended.
type Succession struct {
	// Failed names the host from which it has just been taken over, if any.
	Failed string
	// Crashed is when it last went on here after a failure, or zero.
	Crashed time.Time
	// Diverged is set if readers may have seen steps that it lacks.
	Diverged bool
}

// Succeed has an agent that has just started here deal with that.
func (a *Agent) Succeed(s Succession) {
	if s.Failed == "" {
		a.unmarkSuspects()
	}
	if !s.Crashed.IsZero() {
		a.suspectCrash(s.Crashed)
	}
	if s.Diverged {
		a.diverge()
	}
	if s.Failed != "" {
		a.recover(s.Failed)
	}
}

// Running reports whether the stay must not end now, since a run is under way or must follow.
func (a *Agent) Running() bool { return a.run != nil || a.rerun }

// Dismiss drops the copy. Nothing that it has yet to commit leaves the site.
func (a *Agent) Dismiss() {
	a.remove()
	a.passOn()
}

// finishProtected is the work of a protected agent that has ended. Its group lasts until its
// messages and its decisions for places are settled, and so does its name.
func (a *Agent) finishProtected() {
	if !a.outboxes.SendingToOthers() && len(a.outcomes)+len(a.letters) == 0 {
		a.group.Dissolve()
		return
	}
	// That seldom takes long, and whoever hears of the end should find the name free.
	if !a.stopping && a.engine.ReachedWall(a, a.header.Ended.Add(a.engine.Timing.Stall)) {
		a.stopping = true
		a.tellSenders(router.Stopping)
		a.rewatch()
		a.entry.Moved()
	}
	// Only a drain moves it now.
	for a.roster.Draining() && !a.Retired() {
		if offering := a.mover.Offering() || a.mover.Evacuate(); !offering || !a.mover.Negotiate() {
			return
		}
	}
}

// KeepRemains turns a decoded agent that has ended into remains on this site's disk. The
// memory is that of its last stay.
func (a *Agent) KeepRemains(memory addmemory.Memory) {
	a.header.Protect, a.header.Ended = agentrt.Disk, a.engine.Wall()
	a.install()
	a.storeRemains()
	a.resume()
	a.entry.End(a.header.Birth, a.header.GaveUp, memory)
}

// LoseFork makes dead letters of a decoded copy on the losing side of a fork: of its state,
// and of what it had yet to deliver. The other side may have those messages too.
func (a *Agent) LoseFork() {
	dead, peer := a.host.parts.Letters, a.roster.Self().Name
	if !a.Ended() {
		a.engine.Counters.Forks++
		dead.Add(a.briefcaseLetter("forked: the copy on peer " + peer + " was stopped, and may have steps that the other lacks"))
	}
	cause := fault.New(fault.OutcomeUnknown, "agent %q forked, and this was in the copy on peer %s, which was stopped", a.name, peer)
	for _, letter := range slices.Concat(a.outboxes.Letters(cause), a.delayedLetters(cause)) {
		dead.Add(letter)
	}
}
