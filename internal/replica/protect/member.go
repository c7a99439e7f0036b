package protect

import (
	"slices"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
)

// Env is the site on which a member runs.
type Env interface {
	// Alive is the failure detector. For witnesses it affects only progress.
	Alive(addmemory.Site) bool
	CanHost() bool
	// Save writes the member's State together with these changes to its parts.
	Save([]Change)
	// Send holds a message, which may be for this site, until all that was saved is
	// synced. Rush does not.
	Send(addmemory.Site, Message)
	Rush(addmemory.Site, Message)
}

// Large is an Env that can do without having all the parts in memory, or in one message.
type Large interface {
	// Stage is asked for each whole copy, until it reports that it is ready. It may have sent
	// the parts ahead, and then sets Staged and the Changes. At the other end, those must
	// have become all that is yet to be saved.
	Stage(to addmemory.Site, c *Copy) (ready bool)
	// Erase deletes all the parts, together with the next Save.
	Erase()
}

// State is what a member stores, beside the parts. The zero value has no stay.
type State struct {
	Stay Stay
	// Established may be lost in a crash.
	Established        bool
	Promised, Accepted Ballot
	Version            Version
	// Next is the closing that came with Version, if any.
	Next *Stay
}

// Position is how far the state has got.
func (s *State) Position() Position { return Position{s.Stay.Counter, s.Accepted, s.Version} }

// Member is one site's replica of one agent. After any other call, call Advance.
type Member struct {
	*State
	// Polling makes it hear from every member, and bring them up to date. Whoever
	// sets it may clear it once Informed says so.
	Polling bool
	// Large may be nil, unless Partial is set. That says that the member has only some parts
	// in memory: those that it was opened with, and those that have changed since.
	Large   Large
	Partial bool
	// Feed may be nil.
	Feed Feed

	self  directory.Self
	env   Env
	parts parts
	// peers ends with this site, whose own statuses say what it has synced.
	peers []*peer

	// leading is set while the host may append, and stable once a quorum has all
	// that it has appended.
	leading, stable bool
	// reticence counts down the ticks until this member passes on a stay that is not
	// established. The decider will most likely have told everyone by then.
	reticence int
	// lag is how many versions another member may lack. It keeps that many revisions, so that
	// after a takeover the other needs no whole copy.
	lag uint64
	// ballot is that of the campaign under way, or zero.
	ballot Ballot
	forced bool
}

// Open takes up a stored replica, whose values it keeps, or begins one if the
// state is zero. resumed is set only for a host that was leading and stable when
// it was put away, and whose site has not restarted since.
func Open(self directory.Self, env Env, state *State, values map[string][]byte, resumed bool) *Member {
	m := &Member{State: state, self: self, env: env, leading: resumed, stable: resumed, reticence: 1}
	m.parts.values = values
	for key, value := range values {
		m.parts.bytes += size(key, value)
	}
	m.regroup()
	for _, p := range m.peers {
		if p.site == self.Site || resumed {
			p.Position, p.Promised = m.Position(), m.Promised
		}
	}
	return m
}

// Create begins an agent's first stay, at its host.
func (m *Member) Create(first Stay, whole []Change) {
	changes := m.parts.replace(whole)
	m.Version = first.Base
	m.enter(first, true)
	m.save(changes)
}

// Part is nil if there is none. It must not be changed.
func (m *Member) Part(key string) []byte { return m.parts.values[key] }

// Size is the bytes in the parts that are in memory, with their keys.
func (m *Member) Size() int { return m.parts.bytes }

// Parts lists those, in order of key.
func (m *Member) Parts() []Change { return m.parts.whole() }

// Leading reports whether this site may run the agent, and Append.
func (m *Member) Leading() bool {
	return m.leading && m.Established && m.Next == nil && (m.stable || m.holds(m.own()))
}

// Stable reports whether this site has led the agent to its present version, and
// no takeover can lose that.
func (m *Member) Stable() bool { return m.stable }

// Append adds the next version, and closes the stay with it if next is not nil.
func (m *Member) Append(changes []Change, next *Stay) {
	if !m.Leading() {
		panic("protect: append without the lead")
	}
	unrun := m.Version == m.Stay.Base && len(changes) == 0
	m.parts.apply(m.Version, changes)
	m.Version, m.stable = Version{m.Version.Seq + 1, m.Stay.Counter}, false
	if next != nil {
		m.close(*next)
		if unrun {
			m.Next.Failed = m.Stay.Failed
		}
	}
	if m.feeds() {
		m.Feed.SaveVersion(changes)
	} else {
		m.save(changes)
	}
}

func (m *Member) close(next Stay) {
	former := m.Stay.Group()
	if !m.Established {
		former = append(former, without(m.Stay.Former, former...)...)
	}
	former = without(former, next.Group()...)
	next.Base, next.Former = m.Version, former[:min(len(former), formerMax)]
	m.Next = &next
}

func (m *Member) save(changes []Change) {
	m.env.Save(changes)
	m.env.Send(m.self.Site, m.Status())
}

// enter begins a stay that is known to be decided. The member has its state.
func (m *Member) enter(stay Stay, decider bool) {
	old := m.Stay
	*m.State = State{Stay: stay, Version: m.Version}
	m.leading, m.stable, m.ballot, m.forced = stay.Host == m.self.Site, false, Ballot{}, false
	switch {
	case decider:
		m.reticence = 0
	case m.leading:
		m.reticence = 1
	default:
		m.reticence = 1 + m.parts.bytes/bytesPerTick
	}
	m.regroup()
	for _, p := range m.peers {
		p.flight, p.asked, p.prepares, p.behind = flight{}, 0, 0, false
		if decider && !old.Includes(p.site) {
			p.has, p.empty = Version{}, true
		} else if !decider {
			// Witnesses do not hear each other, so what it last said may be long past.
			p.has, p.empty = m.Version, false
		}
	}
}

// follow enters the stay that the closing names.
func (m *Member) follow(decider bool) {
	m.enter(*m.Next, decider)
	// Two make a majority of three. The third gets the stay with its first step,
	// which spares it a sync.
	s := m.Stay
	pairedWithHost := slices.Contains(s.Witnesses, m.self.Site) && m.Present(s.Host)
	if decider && !s.Guarded && s.Majority() == 2 && pairedWithHost {
		for _, site := range without(s.Witnesses, m.self.Site) {
			m.peer(site).flight = flight{sent: m.Position(), wait: 1}
		}
	}
	m.save(nil)
	m.greet()
}

// greet tells the host, which waits for a quorum, that this member has its stay.
func (m *Member) greet() {
	if m.Stay.Host != m.self.Site && !m.Stay.Final {
		m.env.Send(m.Stay.Host, m.Status())
	}
}

// Learn takes the directory's word that a stay is established.
func (m *Member) Learn(stay addmemory.Counter) {
	if m.Next != nil && m.Next.Counter == stay {
		m.follow(false)
	}
	m.Established = m.Established || m.Stay.Counter == stay
}

// Status is what the member tells others, once it is synced.
func (m *Member) Status() *Status {
	return &Status{Position: m.Position(), Promised: m.Promised, Established: m.Established, CanHost: m.env.CanHost()}
}

// Receive takes a message.
func (m *Member) Receive(from addmemory.Site, message Message) {
	switch f := message.(type) {
	case *Copy:
		m.receiveCopy(from, f)
	case *Prepare:
		m.receivePrepare(from, f)
	case *Status:
		m.receiveStatus(from, f)
	}
}

func (m *Member) receiveCopy(from addmemory.Site, c *Copy) {
	further, usable := c.Position().Compare(m.Position()) > 0, c.Whole || m.within(c.Since, c.Version)
	if before := m.Stay.Counter; further && usable {
		m.adopt(c)
		if m.Stay.Counter != before && from != m.Stay.Host {
			m.greet()
		}
	}
	m.Established = m.Established || c.Established && c.Stay.Counter == m.Stay.Counter
	status := m.Status()
	status.Mismatch = further && !usable
	m.env.Send(from, status)
}

// within reports whether the member's version lies between two of one history.
func (m *Member) within(since, until Version) bool {
	v := m.Version
	between := v.Author == until.Author && since.Seq <= v.Seq && v.Seq <= until.Seq
	return v != Version{} && (v == since || between)
}

// adopt takes a state even against a promise. It is then no vote, but the next
// ballot may as well build on it.
func (m *Member) adopt(c *Copy) {
	var changes []Change
	switch {
	case c.Version == m.Version:
	case c.Staged:
		changes, m.Partial = detached(c.Changes), true
		m.parts.replace(changes)
	case c.Whole:
		if m.Partial {
			m.Large.Erase()
		}
		changes, m.Partial = m.parts.replace(c.Changes), false
	default:
		changes = detached(c.Changes)
		m.parts.apply(m.Version, changes)
	}
	m.Version = c.Version
	sameStay := c.Stay.Counter == m.Stay.Counter
	if !sameStay {
		m.enter(c.Stay, false)
	}
	m.Accepted, m.Next = c.Accepted, c.Next
	m.promise(c.Accepted)
	if sameStay && m.Stay.Host != m.self.Site {
		// A witness counts its own vote only in a ballot, which saves again.
		m.env.Save(changes)
	} else {
		m.save(changes)
	}
}

// Advance draws the conclusions from all that has been heard, and sends what is due.
func (m *Member) Advance() {
	own := m.own()
	if !m.Established && m.holds(m.peer(m.Stay.Host)) {
		m.Established = m.quorum(m.holds, m.Stay.Includes(m.self.Site))
	}
	switch proposing := m.leading || m.ballot != (Ballot{}) && m.ballot == m.Accepted; {
	case !proposing:
		m.elect()
	case !m.votes(own):
	case m.Next == nil:
		m.stable = m.stable || m.quorum(m.votes, false)
	case m.quorum(m.votes, true):
		m.follow(true)
	}
	m.spread()
}

func (m *Member) holds(p *peer) bool { return p != nil && p.Position.Stay == m.Stay.Counter }

func (m *Member) votes(p *peer) bool { return p.Position == m.Position() && p.Promised == m.Accepted }

// quorum reports whether enough of the group agree. Guards that seem dead can be
// excused, but witnesses only on an operator's word.
func (m *Member) quorum(agrees func(*peer) bool, excuse bool) bool {
	count, missed := 0, 0
	for _, p := range m.peers {
		switch {
		case !m.Stay.Includes(p.site):
		case agrees(p):
			count++
		case !excuse || m.Present(p.site):
			missed++
		}
	}
	if m.Stay.Guarded || m.forced {
		return missed == 0
	}
	return count >= m.Stay.Majority()
}

// Present reports whether a site seems alive, and has not withdrawn from the stay.
func (m *Member) Present(site addmemory.Site) bool {
	p := m.peer(site)
	return site == m.self.Site || m.env.Alive(site) && (p == nil || p.absent != m.Stay.Counter)
}

// Empty reports whether a site is known to have no replica.
func (m *Member) Empty(site addmemory.Site) bool {
	p := m.peer(site)
	return p != nil && p.empty
}

// Complete reports whether every member that is present is known to have the stay.
func (m *Member) Complete() bool {
	return !slices.ContainsFunc(m.peers, func(p *peer) bool { return m.Present(p.site) && !m.holds(p) })
}

// HeldByMajority reports whether most of the group are known to have the stay.
func (m *Member) HeldByMajority() bool {
	count := 0
	for _, p := range m.peers {
		if m.Stay.Includes(p.site) && m.holds(p) {
			count++
		}
	}
	return count >= m.Stay.Majority()
}

// Sound is the witnesses that are present and known to hold a replica.
func (m *Member) Sound() []addmemory.Site {
	return slices.DeleteFunc(slices.Clone(m.Stay.Witnesses), func(site addmemory.Site) bool {
		return !m.Present(site) || m.peer(site).empty
	})
}
