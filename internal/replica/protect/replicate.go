package protect

import (
	"slices"

	"github.com/fpnode/fpnode/addmemory"
)

// peer is what a member knows of another.
type peer struct {
	site addmemory.Site
	// Position and Promised are the furthest that it has reported.
	Position Position
	Promised Ballot
	canHost  bool
	absent   addmemory.Counter
	// has is the version on which to build its next Copy. It may be a guess.
	has Version
	// empty is set while it is known to have no replica.
	empty bool
	// behind is set if it is a candidate that needs our state.
	behind bool

	flight
	// asked counts down the ticks until a Prepare is repeated, and prepares those sent.
	asked, prepares int
}

// flight is the one Copy that awaits an answer. Later changes wait for that, so a
// slow witness gets fewer and larger copies, and holds up nobody.
type flight struct {
	sent  Position
	whole bool
	// wait counts down the ticks until it is thought lost, and tries up the losses.
	wait, tries int
	// feeding is set in place of wait for an Update.
	feeding feeding
}

const (
	// A message is repeated after 2 ticks, then 4, up to ticksMax.
	ticksMax = 20
	// bytesPerTick allows a large copy time to arrive.
	bytesPerTick = 800 << 10
)

func patience(tries int) int { return min(2<<min(tries, 8), ticksMax) }

func (m *Member) peer(site addmemory.Site) *peer {
	for _, p := range m.peers {
		if p.site == site {
			return p
		}
	}
	return nil
}

func (m *Member) own() *peer { return m.peers[len(m.peers)-1] }

// regroup keeps a peer for each member and for this site.
func (m *Member) regroup() {
	peers := make([]*peer, 0, len(m.Stay.Witnesses)+2)
	for _, site := range append(without(m.Stay.Group(), m.self.Site, 0), m.self.Site) {
		p := m.peer(site)
		if p == nil {
			p = &peer{site: site, has: m.Version}
		}
		peers = append(peers, p)
	}
	m.peers = peers
}

func (p *peer) reached(position Position) {
	if position.Compare(p.Position) < 0 {
		return
	}
	if position.Stay != p.Position.Stay {
		p.Promised, p.asked = Ballot{}, 0
	}
	p.Position, p.has, p.empty = position, position.Version, position == Position{}
	if position.Compare(p.sent) >= 0 {
		p.flight, p.behind = flight{}, false
	}
}

func (m *Member) receiveStatus(from addmemory.Site, s *Status) {
	p := m.peer(from)
	if p == nil {
		return
	}
	if s.Absent.After(p.absent) {
		p.absent = s.Absent
	}
	p.reached(s.Position)
	if s.Position.Stay == p.Position.Stay && s.Promised.compare(p.Promised) > 0 {
		p.Promised = s.Promised
	}
	p.canHost = s.CanHost
	if s.Mismatch && p.wait > 0 && !p.whole {
		p.has, p.wait = s.Position.Version, 0
	}
	switch {
	case s.Position.Stay == m.Stay.Counter:
		// A promise that Rival leaves out would outbid each new ballot in turn.
		m.Established = m.Established || s.Established
		if m.holds(p) {
			m.outbid(s.Promised)
		}
	case s.Position.Stay.After(m.Stay.Counter):
		m.leading = false
	}
}

// Owes reports whether this member should bring another up to date.
func (m *Member) Owes(site addmemory.Site) bool {
	p := m.peer(site)
	return p != nil && m.owes(p)
}

func (m *Member) owes(p *peer) bool {
	switch {
	case p.site == m.self.Site || m.Stay.Final || p.Position.Compare(m.Position()) >= 0 || !m.Present(p.site):
		return false
	case m.leading, m.Campaigning() && m.ballot == m.Accepted, p.behind:
		return true
	default:
		askedInVain := m.Campaigning() && (p.prepares > 1 || p.Position != Position{})
		return !m.holds(p) && (m.Polling || !m.Established || askedInVain)
	}
}

// awaits reports whether a campaign lacks a member's promise, or its state.
func (m *Member) awaits(p *peer) bool {
	return m.Campaigning() && m.ballot != m.Accepted && !m.promised(p) && m.Present(p.site)
}

func (m *Member) spread() {
	oldest := m.Version.Seq
	for _, p := range m.peers {
		// For a witness that is down, a small state costs less than its history.
		if m.leading && p.site != m.self.Site && (p.feeding != 0 || m.Present(p.site) || m.Partial || m.parts.bytes > bytesPerTick) {
			oldest = min(oldest, p.has.Seq)
		}
		ourTurn := m.reticence == 0 || m.Campaigning() || m.Established || p.behind
		if p.feeding == queued && !m.feeds() {
			p.flight = flight{}
		}
		switch idle := p.wait == 0 && p.feeding == 0; {
		case !idle || !ourTurn || !m.owes(p):
		case m.feeds() && m.inStep(p):
			p.flight = flight{sent: m.Position(), feeding: queued}
			m.Feed.Queue(p.site)
		default:
			m.push(p)
		}
		if p.asked == 0 && m.awaits(p) {
			p.asked, p.prepares = patience(p.prepares), p.prepares+1
			m.env.Rush(p.site, &Prepare{Ballot: m.ballot, Position: m.Position(), Forced: m.forced})
		}
	}
	m.hurry()
	if m.leading {
		m.lag = m.Version.Seq - oldest
	}
	m.forget()
}

func (m *Member) forget() { m.parts.forget(m.Version.Seq - min(m.lag, m.Version.Seq)) }

func (m *Member) push(p *peer) {
	c, known := &Copy{State: *m.State, Since: p.has}, true
	if p.has != m.Version {
		c.Changes, known = m.parts.since(p.has)
	}
	if c.Whole = !known; c.Whole && m.Large != nil && !m.Large.Stage(p.site, c) {
		// It is asked again at the next tick.
		p.flight = flight{sent: m.Position(), wait: 1}
		return
	}
	if c.Whole && !c.Staged {
		c.Changes = m.parts.whole()
	}
	p.sent, p.whole, p.wait = m.Position(), c.Whole, patience(p.tries)+Bytes(c.Changes)/bytesPerTick<<min(p.tries, 4)

	// A host need not wait for its own disk, since after a restart it appends no more.
	// But a candidate could reuse its ballot, an origin could create the agent again,
	// and the host of one that ends must be sure to find its remains.
	candidate := m.Accepted != Ballot{}
	origin := !m.Established && m.Stay.Parent.Birth == 0
	ending := m.Next != nil && m.Next.Final
	if candidate || origin || ending {
		m.env.Send(p.site, c)
	} else {
		m.env.Rush(p.site, c)
	}
}

// Waiting reports whether the member awaits a site that is present, and so needs
// to be ticked.
func (m *Member) Waiting() bool {
	return slices.ContainsFunc(m.peers, func(p *peer) bool { return m.owes(p) || m.awaits(p) })
}

// Informed reports whether every other member is known to have all that this one
// could give it.
func (m *Member) Informed() bool {
	return !slices.ContainsFunc(m.peers, func(p *peer) bool {
		return p.site != m.self.Site && (!m.holds(p) || m.leading && p.Position != m.Position())
	})
}

// Doubt forgets what a site has reported, and what is on its way there.
func (m *Member) Doubt(site addmemory.Site) {
	if p := m.peer(site); p != nil && site != m.self.Site {
		m.giveUp(p)
		*p = peer{site: site, has: p.has, empty: p.empty}
	}
}

// Tick lets half of the first wait for an answer pass.
func (m *Member) Tick() {
	m.reticence = max(m.reticence-1, 0)
	for _, p := range m.peers {
		p.asked = max(p.asked-1, 0)
		if p.wait == 1 {
			m.giveUp(p)
		}
		p.wait = max(p.wait-1, 0)
	}
}

func (m *Member) giveUp(p *peer) {
	// An empty copy first asks whether a whole one is still needed.
	p.tries++
	if p.whole {
		p.has = m.Version
	}
}
