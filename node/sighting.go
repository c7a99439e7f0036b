package node

import (
	"errors"
	"math"
	"slices"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/internal/replica/protect"
	"github.com/fpnode/fpnode/internal/wire"
)

// sighting is the latest stay of an agent that one peer knows of. An agent that
// has ended stays nowhere, for ever.
type sighting struct {
	Name    string
	Kind    string
	Protect Protection
	Stay    addmemory.Entry
	// Image is set by the source of a move, which can take the agent back.
	Image bool
	// Replica is set if the peer has one of that stay.
	Replica *protect.State
	// Withdrawn is the stay up to which the peer will not vote, and Barred its replica
	// of such a stay, which comes from an older copy of its folder.
	Withdrawn addmemory.Counter
	Barred    *protect.State
}

func (s sighting) key() string { return s.Name }

func (s sighting) weight() int {
	if s.Replica != nil || s.Barred != nil {
		return len(s.Name) + len(s.Kind) + 2*replicaBytes
	}
	return len(s.Name) + len(s.Kind) + itemOverhead
}

// outranks prefers the later stay, and then the peer that has more of it.
func (s sighting) outranks(other sighting) bool {
	switch {
	case s.Stay.Counter != other.Stay.Counter:
		return s.Stay.Counter.After(other.Stay.Counter)
	case other.Replica != nil:
		return s.Replica != nil && s.Replica.Position().Compare(other.Replica.Position()) > 0
	default:
		return s.Replica != nil || s.Image || !other.Image && other.Kind == ""
	}
}

func (s sighting) info() wire.Info {
	info := wire.Info{Name: s.Name, Kind: s.Kind, Protect: s.Protect, Host: s.Stay.Site, Counter: s.Stay.Counter}
	if s.Replica != nil {
		info.Witnesses = s.Replica.Stay.Witnesses
	}
	return info
}

// fateWithout judges the best of all sightings as if a site had left. Members that
// are only suspect still count, since they may return.
func (s sighting) fateWithout(gone addmemory.Site, roster *roster) (lost, recoverable bool) {
	if s.Replica == nil {
		// Once a protected agent's host has left, any silent peer may have the last replica.
		return s.Stay.Site == gone || s.Protect.Replicated() && roster.left(s.Stay.Site), false
	}
	stay := &s.Replica.Stay
	remaining := len(slices.DeleteFunc(stay.Group(), func(site addmemory.Site) bool { return site == gone || roster.left(site) }))
	lost = stay.Includes(gone) && remaining < needed(stay)
	return lost, lost && remaining > 0
}

// needed is how many of a group must be left for it to go on by itself.
func needed(stay *protect.Stay) int {
	if stay.Guarded {
		return 1
	}
	return stay.Majority()
}

func (n *Node) ownSightings(q question) (own part[sighting], err error) {
	if q.Only != "" {
		seen, err := n.ownSighting(q.Only)
		return part[sighting]{Items: []sighting{seen}}, err
	}
	self, redundancy := n.identity()
	var damage error
	err = n.store.Scan([]byte(wire.RecordPrefix), []byte(wire.RecordPrefix+q.After+"\x00"), func(key, value []byte) bool {
		var r *wire.Record
		if r, damage = wire.RecordFormat.Decode(value); damage == nil {
			own.Items = append(own.Items, sight(string(key[len(wire.RecordPrefix):]), r, self, redundancy))
		}
		return damage == nil && len(own.Items) <= q.Count
	})
	own.cut(q.Count)
	return own, errors.Join(err, damage)
}

// ownSighting has a zero Stay if the peer has no record of the name.
func (n *Node) ownSighting(name string) (sighting, error) {
	value, err := n.store.Get([]byte(wire.RecordPrefix + name))
	if err != nil || value == nil {
		return sighting{Name: name}, err
	}
	r, err := wire.RecordFormat.Decode(value)
	if err != nil {
		return sighting{}, err
	}
	self, redundancy := n.identity()
	return sight(name, r, self, redundancy), nil
}

// identity reads the profile, because a request can come before Start has returned.
func (n *Node) identity() (self addmemory.Site, redundancy int) {
	n.remembering.Lock()
	defer n.remembering.Unlock()
	return siteOf(n.profile.ID), n.profile.Redundancy
}

func sight(name string, r *wire.Record, self addmemory.Site, redundancy int) sighting {
	s, born := sighting{Name: name}, r.Registration.Born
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
			s.Stay, s.Image = addmemory.Entry{Site: self, Counter: h.Leaving.Migration.Arrival()}, true
		}
	}
	if replica := r.Replica; replica != nil && !s.Stay.Counter.After(replica.Stay.Counter) {
		s.Stay, s.Replica = addmemory.Entry{Site: replica.Stay.Host, Counter: replica.Stay.Counter}, &replica.State
	}
	if s.Withdrawn = r.Refused; r.Replica != nil && !r.Replica.Stay.Counter.After(r.Refused) {
		s.Barred = &r.Replica.State
	}
	if spawn, err := wire.SpawnFormat.Decode([]byte(born.Spec)); err == nil && born.Birth == s.Stay.Counter.Birth {
		s.Kind, s.Protect = spawn.Spec.Kind, spawn.Spec.Protect
	}
	// An upgrade changes the kind, which the registrars do not hear of.
	if s.Replica != nil && r.Replica.Kind != "" {
		s.Kind = r.Replica.Kind
	}
	return s
}
