package decide

import (
	"math"
	"slices"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/internal/replica/protect"
	"github.com/fpnode/fpnode/internal/wire"
)

// LastSeen is the latest stay of an agent that one peer knows of. An agent that
// has ended stays nowhere, for ever.
type LastSeen struct {
	Name    string
	Kind    string
	Protect agentrt.Protection
	Stay    addmemory.Entry
	// MovingTo is set by the source of a move, which can take the agent back.
	MovingTo addmemory.Site
	// Replica is set if the peer has one of that stay.
	Replica *protect.State
	// Withdrawn is the stay up to which the peer will not vote, and Barred its replica
	// of such a stay, which comes from an older copy of its folder.
	Withdrawn addmemory.Counter
	Barred    *protect.State
}

// LastSeenIn reads a record that the site self has stored.
func LastSeenIn(name string, r *wire.Record, self addmemory.Site, redundancy int) LastSeen {
	s, born := LastSeen{Name: name, Withdrawn: r.Refused}, r.Registration.Born
	stays := slices.Concat(r.Tables.Loc, born.Initial(redundancy), addmemory.Memory{
		{Site: self, Counter: r.Tables.Mob},
		{Counter: addmemory.Counter{Birth: r.Registration.Ended(), Epoch: math.MaxUint64}},
	})
	for _, stay := range stays {
		if stay.Counter.After(s.Stay.Counter) && stay.Counter.Birth != 0 {
			s.Stay = stay
		}
	}
	for _, h := range r.Agents {
		if h.Leaving != nil && !s.Stay.Counter.After(h.Leaving.Migration.Arrival()) {
			s.Stay, s.MovingTo = addmemory.Entry{Site: self, Counter: h.Leaving.Migration.Arrival()}, h.Leaving.To
		}
	}
	if replica := r.Replica; replica != nil {
		if !s.Stay.Counter.After(replica.Stay.Counter) {
			s.Stay, s.Replica = addmemory.Entry{Site: replica.Stay.Host, Counter: replica.Stay.Counter}, &replica.State
		}
		if !replica.Stay.Counter.After(r.Refused) {
			s.Barred = &replica.State
		}
	}
	if spawn, err := wire.SpawnFormat.Decode([]byte(born.Spec)); err == nil && born.Birth == s.Stay.Counter.Birth {
		s.Kind, s.Protect = spawn.Spec.Kind, wire.LevelOf(&r.Registration)
	}
	// An upgrade changes the kind, which the registrars do not hear of.
	if s.Replica != nil && r.Replica.Kind != "" {
		s.Kind = r.Replica.Kind
	}
	return s
}

// Outranks prefers the later stay, and then the peer that has more of it.
func (s LastSeen) Outranks(other LastSeen) bool {
	switch {
	case s.Stay.Counter != other.Stay.Counter:
		return s.Stay.Counter.After(other.Stay.Counter)
	case other.Replica != nil:
		return s.Replica != nil && newer(s.Replica, other.Replica)
	case s.Replica != nil || s.MovingTo != 0:
		return true
	}
	return other.MovingTo == 0 && other.Kind == ""
}

// Info describes the agent at that stay.
func (s LastSeen) Info() wire.Info {
	info := wire.Info{Name: s.Name, Kind: s.Kind, Protect: s.Protect, Host: s.Stay.Site, Counter: s.Stay.Counter}
	if s.Replica != nil {
		info.Witnesses = s.Replica.Stay.Witnesses
	}
	return info
}

func newer(a, b *protect.State) bool { return a.Position().Compare(b.Position()) > 0 }

// needed is how many of a group must be left for it to go on by itself.
func needed(stay *protect.Stay) int {
	if stay.Guarded {
		return 1
	}
	return stay.Majority()
}
