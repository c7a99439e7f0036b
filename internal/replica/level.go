package replica

import (
	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/agentrt/host"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/replica/protect"
	"github.com/fpnode/fpnode/internal/wire"
)

// Every change of level is the closing of a stay, so a crash leaves it either undone or to be
// completed, as it does a move. Between a replica and an agent that has none lies a solo stay: one
// without witnesses, in which the agent never runs. Only the host's disk counts in that, so one
// commit there can turn either into the other, and the parts stay where they are.

// Vacant implements host.Seat.
func (s *Seat) Vacant() bool { return s.replica == nil }

// Enclose implements host.Seat.
func (s *Seat) Enclose(a *host.Agent, lastVersion uint64, partial bool) (host.Group, engine.Durability) {
	counter, claim := s.entry.Stay(), s.entry.Born()
	version := protect.Version{Seq: lastVersion, Author: counter}
	solo := protect.Stay{Counter: counter, Host: s.engine.Self.Site, Memory: s.entry.Memory(), Base: version}
	stored := &wire.Replica{State: protect.State{Stay: solo, Established: true, Version: version}, Boot: s.engine.Boot()}
	encoded := wire.ClaimFormat.Encode(&claim)

	r := s.newReplica(stored, counter.Birth)
	s.install(r, map[string][]byte{claimKey: encoded}, partial)
	r.Save([]protect.Change{{Key: claimKey, Value: encoded}})
	r.agent, r.stay = a, r.newStay()
	return r.stay, r.stay
}

// Policy implements host.Group.
func (s *stay) Policy() protect.Policy { return s.replica.member.Stay.Policy }

// Reform implements host.Group. The whole group changes at once, since one between the two might
// survive less than either.
func (s *stay) Reform(policy protect.Policy) {
	r := s.replica
	next := r.member.Stay.Renewed()
	next.Policy = policy
	next.Witnesses = r.roster.Witnesses(r.unit.Name, next, r.worthKeeping)
	r.close(&next)
}

// level is that of the agent while it is in this replica.
func (r *replica) level() agentrt.Protection {
	if r.member.Stay.Guarded {
		return agentrt.Guarded
	}
	return agentrt.Quorum
}

// unwrap turns the host's replica of a solo stay into an agent that has none.
func (r *replica) unwrap() {
	a := r.decodeStay()
	if a == nil {
		return
	}
	stay, lastVersion, diverged, waiting := r.member.Stay, r.member.Version.Seq, r.succession().Diverged, r.takeWaiting()
	r.stopReading()
	if stay.Volatile {
		r.Erase()
	} else {
		r.Save([]protect.Change{{Key: claimKey}, {Key: headerKey}})
	}
	r.forget()
	// The site refuses the solo stay from now on, and a later one outranks every replica.
	r.entry.Host(new(stay.Renewed()))
	a.StartAlone(stay.Level(), lastVersion, waiting, diverged)
	r.entry.Publish(stay.Former...)
}

// Yield drops at once a replica that stands in the way of its own agent, which has given up its
// group since, and is on its way here from a stay.
func (s *Seat) Yield(from addmemory.Entry) {
	r := s.replica
	if r == nil || r.birth != from.Counter.Birth || !from.Counter.After(r.counter()) {
		return
	}
	s.entry.Adopt(addmemory.Memory{from})
	r.superseded = from.Counter
	r.outrankedAt = s.engine.After(-s.engine.Timing.ResendMax)
	if r.agent == nil {
		r.dropIfNeedless()
	}
	r.wake()
}

// askAfterHost is for a replica of a solo stay whose host has left the cluster. It has no member
// to ask, so only the registrars can say whether the agent ran on there.
func (r *replica) askAfterHost() {
	stay := &r.member.Stay
	if stay.Replicated() || !r.roster.Left(stay.Host) {
		return
	}
	unanswered := r.entry.Answered(r.lookup) && !r.entry.Finding().Majority
	if r.lookup == 0 || unanswered && r.engine.Due(r, &r.retry) {
		r.lookup = r.entry.AskAll()
	}
}
