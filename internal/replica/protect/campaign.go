package protect

import (
	"slices"

	"github.com/fpnode/fpnode/addmemory"
)

// Leaderless reports whether the stay can go on only by a ballot, as far as this
// member can tell.
func (m *Member) Leaderless() bool {
	if m.Stay.Host == m.self.Site {
		return !m.leading
	}
	return !m.Present(m.Stay.Host)
}

// Viable reports whether enough of the group are present for a ballot.
func (m *Member) Viable() bool {
	return m.Stay.Guarded || m.quorum(func(p *peer) bool { return m.Present(p.site) }, true)
}

// Turn is how many members should try a takeover before this one.
func (m *Member) Turn() int {
	group := slices.DeleteFunc(m.Stay.Group(), func(site addmemory.Site) bool { return !m.Present(site) })
	return slices.Index(group, m.self.Site)
}

// Campaigning reports whether a ballot of this member's is under way.
func (m *Member) Campaigning() bool { return m.ballot != Ballot{} }

// Forcing reports whether that ballot is a forced one.
func (m *Member) Forcing() bool { return m.forced }

// Rival is the highest ballot heard of.
func (m *Member) Rival() Ballot {
	highest := m.Promised
	for _, p := range m.peers {
		if m.holds(p) && p.Promised.compare(highest) > 0 {
			highest = p.Promised
		}
	}
	return highest
}

// Campaign begins a ballot. A forced one makes do with the members that are
// present, and so may lose steps.
//
// The candidate promises only when it has won. One that is merely cut off thus
// goes on as a witness when it returns.
func (m *Member) Campaign(forced bool) {
	m.ballot, m.forced, m.leading = Ballot{max(m.Rival().Round, m.ballot.Round) + 1, m.self.Site}, forced, false
	for _, p := range m.peers {
		p.asked, p.prepares = 0, 0
	}
}

// Seize begins a stay of this member alone, from its own state and without a ballot. It
// is for one that may not vote, on an operator's word, and outranks the newest stay known.
func (m *Member) Seize(newest addmemory.Counter) {
	b := Ballot{m.Rival().Round + 1, m.self.Site}
	next := m.Stay.takenOver(b, m.self.Site, m.self.N)
	next.Counter, next.Witnesses = forcedBy(b, newest, next.Counter), nil
	m.close(next)
	m.follow(true)
}

// Concede gives up a ballot that has proposed nothing.
func (m *Member) Concede() {
	if m.ballot != m.Accepted {
		m.ballot, m.forced = Ballot{}, false
	}
}

// promise records a ballot, which ends this member's own lead if it is higher.
func (m *Member) promise(b Ballot) {
	if b.compare(m.Promised) > 0 {
		m.Promised = b
	}
	m.outbid(b)
}

func (m *Member) outbid(b Ballot) {
	if b.compare(m.ballot) > 0 {
		m.leading, m.ballot, m.forced = false, Ballot{}, false
	}
}

func (m *Member) receivePrepare(from addmemory.Site, f *Prepare) {
	// One member's suspicion is not enough to depose a host.
	willing := f.Forced || from == m.Stay.Host || m.Leaderless() || m.Promised != Ballot{}
	if f.Position.Stay == m.Stay.Counter && willing && f.Ballot.compare(m.Promised) > 0 {
		m.promise(f.Ballot)
		m.env.Save(nil)
	}
	// The candidate's position may not be synced, so it is no vote.
	if p := m.peer(from); p != nil && f.Ballot == m.Promised && f.Position.Compare(m.Position()) < 0 {
		p.behind = true
		if p.wait == 0 {
			p.has = f.Position.Version
		}
	}
	m.env.Send(from, m.Status())
}

// promised reports whether a member has promised our ballot, and is no further on.
func (m *Member) promised(p *peer) bool {
	return p.site == m.self.Site || m.holds(p) && p.Promised == m.ballot && p.Position.Compare(m.Position()) <= 0
}

// elect proposes a closing once a quorum has promised.
func (m *Member) elect() {
	if !m.Campaigning() || !m.quorum(m.promised, true) {
		return
	}
	if m.Next == nil || m.forced {
		host := m.self.Site
		if i := slices.IndexFunc(m.peers, func(p *peer) bool { return m.promised(p) && p.canHost }); i >= 0 && !m.env.CanHost() {
			host = m.peers[i].site
		}
		next := m.Stay.takenOver(m.ballot, host, m.self.N)
		if m.forced {
			next.Counter = forcedBy(m.ballot, m.Stay.Counter, next.Counter)
		}
		if next.Guarded || m.forced {
			next.Witnesses = slices.DeleteFunc(slices.Clone(next.Witnesses), func(site addmemory.Site) bool { return !m.Present(site) })
		}
		m.close(next)
	}
	m.Promised, m.Accepted = m.ballot, m.ballot
	m.save(nil)
}
