package race

import (
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/internal/replica/protect"
)

// answer is a site's word on an update, or a host's on a version of its own.
type answer struct {
	version protect.Version
	votes   bool
}

// SaveVersion implements protect.Feed. As in a store, it leaves the rest of the state as it was.
func (m *machine) SaveVersion(changes []protect.Change) {
	m.written.state.Overtake(m.member.Version)
	m.saveParts(changes)
	if self := m.self.Site; m.member.Stay.Host == self {
		m.held = append(m.held, packet{from: self, to: self, answer: &answer{m.member.Version, true}})
	}
}

// Queue implements protect.Feed.
func (m *machine) Queue(site addmemory.Site) { m.queued = append(m.queued, site) }

// Hurry implements protect.Feed. No update waits, since that looks like a slow network.
func (*machine) Hurry(addmemory.Site) {}

// Slowness implements protect.Feed.
func (*machine) Slowness(addmemory.Site) time.Duration { return 0 }

// feed sends the updates that are queued.
func (m *machine) feed() {
	for len(m.queued) > 0 {
		to := m.queued[0]
		m.queued = m.queued[1:]
		if u, due := m.member.NextUpdate(to); due {
			m.sent = append(m.sent, packet{from: m.self.Site, to: to, update: &u})
		} else {
			m.member.Advance()
		}
	}
}

// takeUpdate holds a vote until the sync, but not a refusal.
func (m *machine) takeUpdate(from addmemory.Site, u *protect.Update) {
	p := packet{from: m.self.Site, to: from, answer: &answer{u.Version, m.member.ReceiveUpdate(from, u)}}
	if p.answer.votes {
		m.held = append(m.held, p)
	} else {
		m.sent = append(m.sent, p)
	}
}
