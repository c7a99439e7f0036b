package protect

import (
	"time"

	"github.com/fpnode/fpnode/addmemory"
)

// Update is a Copy for a witness that is in step with its host: it has the stay, and has
// promised nothing. Nearly all copies are such, and those of many agents can travel together.
type Update struct {
	// Changes turn each version from number Since on into Version. Its author is the stay.
	Since   uint64
	Version Version
	Changes []Change
	// Lag is how many versions the witness that is furthest behind may lack.
	Lag uint64
}

// Feed is an Env that carries updates. It needs no ticks, since it says itself what is lost.
type Feed interface {
	// SaveVersion is Save for a State in which only the Version is new. At the host, it
	// calls Stored for its own site once that is synced.
	SaveVersion([]Change)
	// Queue has NextUpdate called for a witness: after a moment's wait for company, or at
	// once after Hurry.
	Queue(addmemory.Site)
	Hurry(addmemory.Site)
	// Slowness is how long a site has lately taken to answer.
	Slowness(addmemory.Site) time.Duration
}

// feeding is how far a peer's flight has got, if it is an update.
type feeding uint8

const (
	queued feeding = iota + 1
	fed
)

// updateBytes bounds an update. A larger change goes as a Copy, which is allowed more time.
const updateBytes = 64 << 10

// Open reports whether the state is one of those that the stay's host appends, with no
// closing and under no ballot. Two such states of a stay differ only in their versions.
func (s *State) Open() bool { return s.Accepted == Ballot{} && s.Next == nil }

// Overtake takes a version that was saved by itself, unless the state was saved later.
func (s *State) Overtake(v Version) {
	if s.Open() && v.Author == s.Stay.Counter && v.Seq > s.Version.Seq {
		s.Version = v
	}
}

// feeds reports whether the member leads, and has only versions to tell of.
func (m *Member) feeds() bool { return m.Feed != nil && m.leading && m.Established && m.Next == nil }

func (m *Member) inStep(p *peer) bool {
	voted := Position{Stay: m.Stay.Counter, Version: p.has}
	return p.Position == voted && p.Promised == Ballot{} && p.tries == 0
}

// hurry lets no update wait that the present version needs: those of the quickest witnesses
// that make a quorum.
func (m *Member) hurry() {
	if m.stable || !m.feeds() {
		return
	}
	needed := m.Stay.Majority() - 1
	if m.Stay.Guarded {
		needed = len(m.Stay.Witnesses)
	}
	for _, p := range m.peers {
		if p.feeding != queued {
			continue
		}
		quicker, slowness := 0, m.Feed.Slowness(p.site)
		for _, q := range m.peers {
			// One that is busy with an earlier version has two answers to give.
			underWay := q.feeding == fed && q.sent == m.Position() || q.feeding == queued && q != p
			if q.site != m.self.Site && (m.votes(q) || underWay && m.Feed.Slowness(q.site) < slowness) {
				quicker++
			}
		}
		if quicker < needed {
			m.Feed.Hurry(p.site)
		}
	}
}

// NextUpdate answers Queue. Unless it reports that there is none, it must be followed by Stored
// or Lost. Otherwise call Advance.
func (m *Member) NextUpdate(to addmemory.Site) (u Update, due bool) {
	p := m.peer(to)
	if p == nil || p.feeding != queued {
		return u, false
	}
	changes, known := m.parts.since(p.has)
	if !known || !m.feeds() || Bytes(changes) > updateBytes {
		p.flight = flight{tries: 1}
		return u, false
	}
	p.flight = flight{sent: m.Position(), feeding: fed}
	return Update{Since: p.has.Seq, Version: m.Version, Changes: changes, Lag: m.lag}, true
}

// Stored takes the word that a site has synced a version, and had promised nothing.
func (m *Member) Stored(site addmemory.Site, v Version) {
	if p := m.peer(site); p != nil {
		p.reached(Position{Stay: v.Author, Version: v})
	}
}

// Lost takes the word that an update was refused, or has had no answer. A Copy follows it.
func (m *Member) Lost(site addmemory.Site) {
	if p := m.peer(site); p != nil && p.feeding == fed {
		p.flight = flight{tries: 1}
	}
}

// Steady reports whether the member leads, and each witness has its version or is being fed.
func (m *Member) Steady() bool {
	for _, p := range m.peers {
		if p.site != m.self.Site && p.feeding == 0 && p.Position != m.Position() {
			return false
		}
	}
	return m.feeds()
}

// ReceiveUpdate reports whether the member votes for an update, as it does once that is synced.
// It needs no Advance.
func (m *Member) ReceiveUpdate(from addmemory.Site, u *Update) (votes bool) {
	ours := u.Version.Author == m.Stay.Counter && from == m.Stay.Host
	unbound := m.Open() && m.Promised == Ballot{} && !m.Campaigning()
	if !ours || !unbound || m.Version.Seq < u.Since || m.Version.Seq >= u.Version.Seq {
		return false
	}
	changes := detached(u.Changes)
	m.parts.apply(m.Version, changes)
	m.Version, m.lag = u.Version, u.Lag
	m.forget()
	if m.Established {
		m.Feed.SaveVersion(changes)
	} else {
		m.Established = true
		m.env.Save(changes)
	}
	return true
}
