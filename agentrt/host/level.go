package host

import (
	"fmt"
	"strings"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/journey"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/internal/replica/protect"
	"github.com/fpnode/fpnode/internal/transfer"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
)

// An agent changes its level by closing a stay: the next one has the new policy. The order goes
// along, as a move's does, and is answered by the agent that starts in that stay. An agent that
// has no group is given one of this site alone, just to close it.

// Seat is this site's part in the groups of one name.
type Seat interface {
	// Vacant reports whether it has no replica, not even of an earlier birth.
	Vacant() bool
	// Enclose makes the present stay of an agent that is not protected that of a group of one.
	// With partial, the store has the parts that are not noted. The caller must close the stay
	// in the same turn.
	Enclose(a *Agent, lastVersion uint64, partial bool) (Group, engine.Durability)
}

// SetSeat must come before any agent is ordered to change its level.
func (s *Agents) SetSeat(seat Seat) { s.seat = seat }

// levelChange is the progress of the order that is being carried out.
type levelChange struct {
	// staging writes out the folders and keys of a large memory agent, which takes no step meanwhile.
	staging *transfer.Sender
	// published is set once the registrars are being told of the level.
	published bool
}

// protect reports whether the order is done with here.
func (a *Agent) protect(order *router.Message) bool {
	spawn, err := wire.SpawnFormat.Decode(order.Body)
	if err != nil {
		return a.endProtect(order, fault.New(fault.Invalid, "a malformed level of protection: %v", err))
	}
	policy, err := a.roster.Shape(spawn.Spec)
	switch {
	case err != nil:
		return a.endProtect(order, fault.Of(err))
	case policy.Equal(a.policy()):
		return a.confirmLevel(order)
	}
	if refusal := a.refuseLevel(spawn.Spec, policy); refusal != nil {
		return a.endProtect(order, refusal)
	}
	if a.rerun || len(a.letters) > 0 || a.roster.Phase() == members.Stopping || a.group == nil && !a.enclose() {
		return false
	}
	a.header.StaleGuards = a.header.StaleGuards || a.policy().Guarded && !policy.Guarded
	a.header.Pinned = strings.Join(spawn.Spec.Witnesses, "\x00")
	a.group.Reform(policy)
	return true
}

func (a *Agent) policy() protect.Policy {
	if a.group != nil {
		return a.group.Policy()
	}
	return protect.Policy{Volatile: a.header.Protect == agentrt.Memory}
}

// refuseLevel says why the agent must keep its level, or is nil.
func (a *Agent) refuseLevel(spec agentrt.Spec, policy protect.Policy) *fault.Error {
	keeps := func(code fault.Code, cause string, args ...any) *fault.Error {
		return fault.New(code, "agent %q stays %s: %s", a.name, a.header.Protect, fmt.Sprintf(cause, args...))
	}
	switch _, err := a.roster.Policy(spec); {
	case journey.Launched(a.briefcase):
		return keeps(fault.Conflict, "its itinerary sets its level")
	case err != nil:
		return keeps(fault.Of(err).Code, "%s", fault.Of(err).Detail)
	case a.volatile() && (a.roster.Full(a.engine.Self.Site) || a.change.staging == nil && int64(a.size()) > a.engine.Room()):
		return keeps(fault.DiskFull, "%s", a.roster.NoRoom(a.engine.Self.Site).Detail)
	case !a.entry.RegistrarsAlive():
		return keeps(fault.Unavailable, "too few of the peers that register its name are answering; restart or forget %s", a.roster.DownNames())
	case a.policy().Guarded && !policy.Guarded && !a.roster.AllAlive():
		return keeps(fault.Unavailable, "a peer that is down may have a guard's copy, and could run that later; restart or forget %s", a.roster.DownNames())
	case a.entry.Refuses(a.entry.Stay()) || a.entry.Born().Birth != a.header.Birth:
		return keeps(fault.Unavailable, "the folder of its host was restored from an older copy; move the agent first")
	}
	return nil
}

// confirmLevel answers an order for the level that the agent has, once nothing can undo that.
// Any one guard can take over, so every member must have heard that the guards' stays are over.
func (a *Agent) confirmLevel(order *router.Message) bool {
	fence := a.header.StaleGuards && !a.policy().Guarded
	if !a.entry.LevelChanged() && !fence {
		return a.endProtect(order, nil)
	}
	if !a.change.published {
		var others []addmemory.Site
		if fence {
			others = a.roster.Members()
		}
		a.change.published = true
		a.entry.Publish(others...)
	}
	switch {
	case !a.entry.RegistrarsAlive() || fence && !a.roster.AllAlive():
		return a.endProtect(order, fault.New(fault.OutcomeUnknown, "agent %q is now %s, but peers that must hear of that are down; restart or forget %s, and ask again",
			a.name, a.header.Protect, a.roster.DownNames()))
	case !a.entry.Published() || fence && a.entry.Publishing():
		return false
	case fence:
		a.header.StaleGuards = false
		a.durability.SaveHeader()
	}
	return a.endProtect(order, nil)
}

func (a *Agent) endProtect(order *router.Message, refusal *fault.Error) (done bool) {
	a.cancelChange()
	result := router.Result{Seq: order.Seq, Fault: refusal}
	if refusal == nil {
		result.Reply = a.info()
	}
	a.finish(router.Orders, result)
	return true
}

func (a *Agent) cancelChange() {
	if a.change.staging != nil {
		a.change.staging.Cancel()
		a.agents.Incoming.Yield(a.header.Birth)
	}
	a.change = levelChange{}
}

// enclose gives the agent a group of this site alone, and reports whether it has.
func (a *Agent) enclose() bool {
	large, volatile := a.large(), a.volatile()
	if !a.agents.seat.Vacant() || large && volatile && !a.stage() {
		return false
	}
	a.engine.Write(a.disk.Flush(nil, a.Part)...)
	a.group, a.durability = a.agents.seat.Enclose(a, a.header.LastVersion, large)
	a.header.Protect = agentrt.Quorum
	if !large {
		a.noteAll()
	} else if volatile {
		for _, key := range a.appendOtherKeys(nil) {
			a.durability.Note(key)
		}
	}
	return true
}

// stage reports whether the store has the folders and keys of a memory agent. They go as the
// pieces of a transfer to this site, so a crash leaves none, and no commit is large.
func (a *Agent) stage() (done bool) {
	s, c, self := a.agents, &a.change, a.engine.Self.Site
	if c.staging == nil || c.staging.Failed() {
		a.cancelChange()
		head := wire.Piece{Name: a.name, Stay: a.entry.Stay()}
		c.staging = a.host.parts.Migrator.Transfers.Send(a, *a.gate(), self, head, a.bulkSources()...)
	}
	staged, done := c.staging.Staged()
	if !done {
		return false
	}
	done = s.Incoming.Take(self, staged, a.header.Birth) != nil
	a.cancelChange()
	a.touch()
	return done
}

// ownParts is the transfer.Sink of those pieces.
type ownParts struct{}

func (ownParts) Add([]protect.Change) bool { return true }
func (ownParts) Stages() bool              { return true }

// staging reports whether the agent of a birth is writing out its parts.
func (s *Agents) staging(birth uint64) bool {
	a := s.find(birth)
	return a != nil && a.change.staging != nil
}

// StartAlone runs a decoded agent without a group, in the stay that the directory has just begun.
// The store has its parts, unless it is to be a memory agent.
func (a *Agent) StartAlone(level agentrt.Protection, lastVersion uint64, waiting []router.Batch, diverged bool) {
	a.header.Protect, a.header.LastVersion = level, lastVersion
	if level == agentrt.Memory {
		a.durability = engine.Volatile{Unit: a.agents.unit}
	}
	a.queueWaiting(waiting, a.entry.Stay())
	a.install()
	a.resume()
	a.Arrive()
	a.Succeed(Succession{Diverged: diverged})
	// Until the replica is gone from the disk, a crash would bring the agent back without its next steps.
	a.await()
}
