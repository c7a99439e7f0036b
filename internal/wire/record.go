package wire

import (
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
)

// Record is all that a site stores about a name, but for the parts. Each field has one
// owner, and the site puts them together.
type Record struct {
	// Entry is package registry's.
	Entry
	// Agents, package host's, has the agent that is here or leaving, and those that ended here.
	Agents []Header
	// Outbox, package sender's, is set if the site's own outbox for this name has parts.
	Outbox bool
	// Replica, package replica's, is set at each site that has a protected agent's state.
	Replica *Replica
	// The next three are package restore's. While the store catches up, Vouched is set once
	// a registrar has confirmed the latest birth, and Hearsay if that one was not sure of its
	// own store. Rewound is set after that, until the outboxes are dealt with.
	Vouched, Hearsay, Rewound bool
	// Alarm, the site's own, is the time in the name's AlarmKey, or zero if it has none.
	Alarm time.Time
}

// Entry is what a site stores of where a name's agent is.
type Entry struct {
	Tables       directory.Tables
	Registration directory.Registration
	Acceptor     directory.Acceptor
	// Refused is the stay up to which the site takes no part, by image or by replica.
	Refused addmemory.Counter
	// Remembered is the latest stay whose memory is known to include this site.
	Remembered addmemory.Counter
	// Notify is set while a birth, a stay or an end is yet to be confirmed by the
	// registrars and by Others.
	Notify bool
	Others []addmemory.Site
	// Review is when to ask whether the entry is still needed, and Reviews how
	// often the answer has been yes.
	Review  time.Time
	Reviews uint64
	// Doubted is set while the agent may exist nowhere, and Lapsed if so because it has
	// stopped since this copy of the store was made.
	Doubted, Lapsed bool
}

// NewestStay is the latest that the tables know of, which is therefore established.
func (e *Entry) NewestStay() addmemory.Counter {
	if newest := e.Tables.Loc.Newest(); newest.After(e.Tables.Mob) {
		return newest
	}
	return e.Tables.Mob
}

// Refuse raises Refused, and reports whether that is news.
func (e *Entry) Refuse(stay addmemory.Counter) bool {
	news := stay.After(e.Refused)
	if news {
		e.Refused = stay
	}
	return news
}

// Overtake takes the value of the name's VersionKey, which may be nil.
func (r *Record) Overtake(version []byte) error {
	v, err := VersionFormat.Decode(version)
	if err == nil && r.Replica != nil {
		r.Replica.Overtake(*v)
	}
	return err
}

// Holds is the birth of the agent, the image or the replica in a record, or zero.
// It leaves out a replica that is outranked, since that cannot go on by itself.
func (r *Record) Holds() (birth uint64) {
	if r.Replica != nil && !r.NewestStay().After(r.Replica.Stay.Counter) {
		birth = r.Replica.Stay.Counter.Birth
	}
	for i := range r.Agents {
		if r.Agents[i].Ended.IsZero() {
			birth = max(birth, r.Agents[i].Birth)
		}
	}
	return birth
}

// Keeps is the birth of a replica that may have lost votes, or zero.
func (r *Record) Keeps() uint64 {
	if r.Replica == nil || r.Replica.Stay.Counter.After(r.Refused) {
		return 0
	}
	return r.Replica.Stay.Counter.Birth
}

// TrailEnds reports whether a living agent was last seen here, by a store that has
// lost it. No pointer says which member's departure would take its last copy along.
func (r *Record) TrailEnds() bool {
	t := &r.Tables
	lastSeenHere := t.Mob.Birth == r.Registration.Born.Birth && len(t.Loc) == 0
	return r.Registration.Live() && lastSeenHere && !t.Present && r.Holds() == 0
}
