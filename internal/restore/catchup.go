package restore

import (
	"slices"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/directory/registry"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/wire"
)

// catchUp brings an older copy of the store up to date. It merges the records of
// every other member into its own, one page at a time, which gives back its votes
// and tells it which of its agents have moved on or ended. No name is in memory
// meanwhile, so this works on the store alone. What it did not need expires later.
type catchUp struct {
	// read is the members whose records have been merged, and unsure those that were
	// holding, or new, and so could not vouch for their own stores.
	read, unsure []addmemory.Site
	// views is the list that was last adopted from one of them.
	views []directory.View
	// from is the member whose records are being read, and after how far that has
	// got. When none is left, after is how far our own have been reconciled.
	from  addmemory.Site
	after string
	page  uint64
	// progress is the most that any member remembers of us.
	progress   uint64
	reconciled bool
}

func (m *Monitor) unread() []addmemory.Site {
	return m.roster.Members(append([]addmemory.Site{m.engine.Self.Site}, m.catchUp.read...)...)
}

func (m *Monitor) advanceCatchUp() {
	e, c := m.engine, &m.catchUp
	// Each page must find the last one's changes in the store.
	if !e.Passed(m, m.gate) {
		return
	}
	unread := m.unread()
	if c.from != 0 && !m.absence.linked(c.from) || c.from == 0 && len(unread) > 0 {
		c.from, c.after, c.page, c.reconciled = 0, "", e.Nonce(), false
		if i := slices.IndexFunc(unread, m.absence.linked); i >= 0 {
			c.from = unread[i]
		}
	}
	switch {
	case c.from != 0:
		if e.Due(m, &m.retry) {
			e.Send(nil, c.from, &wire.AskRecords{Page: c.page, View: m.roster.View().ID, After: c.after})
		}
	case len(unread) > 0:
		// None of them can be reached.
	case !c.reconciled:
		c.after = m.env.Page(c.after, m.reconcile)
		c.reconciled = c.after == ""
		e.Shut(&m.gate)
		e.Touch(m)
	default:
		m.stored.Behind = false
		m.stored.Progress = max(m.stored.Progress, c.progress)
		m.start, m.catchUp = m.stored.Progress, catchUp{}
		e.Warn("this folder was an older copy, and has caught up with the other peers")
		m.release(true)
		e.Touch(m)
	}
}

// giveRecords serves a page to another site that catches up.
func (m *Monitor) giveRecords(to addmemory.Site, f *wire.AskRecords) {
	if f.View != m.roster.View().ID {
		return
	}
	page := &wire.Records{Page: f.Page, Progress: m.watched(to).Progress, Floor: m.registry.Forgotten().Floor}
	if !m.holding {
		page.Views = m.registry.Views()
	}
	last := m.env.Page(f.After, func(name string, r *wire.Record) {
		handed := m.registry.Describe(name, &r.Entry)
		if r.Replica != nil {
			handed.Replica, handed.Shared = r.Replica.Stay.Counter, r.Replica.Stay.Includes(to)
		}
		page.Records = append(page.Records, handed)
	})
	page.More = last != ""
	m.engine.Send(m.engine.NewGate(), to, page)
}

func (m *Monitor) takeRecords(from addmemory.Site, f *wire.Records) {
	c := &m.catchUp
	if from != c.from || f.Page != c.page {
		return
	}
	c.progress = max(c.progress, f.Progress)
	if len(f.Views) == 0 && !slices.Contains(c.unsure, from) {
		c.unsure = append(c.unsure, from)
	}
	m.registry.RaiseFloor(f.Floor)
	if m.adoptViews(f.Views) {
		// Records may have been handed over since, from members unread to members read.
		c.read, c.from, m.retry = nil, 0, engine.Backoff{}
		m.engine.Touch(m)
		return
	}
	for _, handed := range f.Records {
		m.merge(from, handed)
		c.after = handed.Name
	}
	c.page, m.retry = m.engine.Nonce(), engine.Backoff{}
	if !f.More {
		c.read, c.from, c.after = append(c.read, from), 0, ""
	}
	m.engine.Shut(&m.gate)
	m.engine.Touch(m)
}

// adoptViews takes a member's list if it is the first or the furthest on. It reports whether
// that outdates the pages read so far.
func (m *Monitor) adoptViews(list []directory.View) (outdates bool) {
	c, current := &m.catchUp, m.roster.View().ID
	endsInCurrent := func(list []directory.View) bool { return len(list) > 0 && list[len(list)-1].ID == current }
	if !endsInCurrent(list) || endsInCurrent(c.views) && len(list) >= len(c.views) {
		return false
	}
	outdates, c.views = c.views != nil, list
	m.registry.AdoptViews(list)
	return outdates
}

// readAgain is for a member that may have restarted, and found that it is an older copy too.
func (c *catchUp) readAgain(site addmemory.Site) {
	c.read = slices.DeleteFunc(c.read, func(read addmemory.Site) bool { return read == site })
}

func (m *Monitor) merge(from addmemory.Site, handed wire.Handed) {
	r := m.env.Record(handed.Name)
	before := r.Registration.Born.Birth
	vouches := m.registry.Merge(&r.Entry, from, handed)
	if r.Registration.Born.Birth != before {
		r.Vouched, r.Hearsay = false, false
	}
	switch {
	case !vouches:
	case slices.Contains(m.catchUp.unsure, from):
		r.Hearsay = true
	default:
		r.Vouched = true
	}
	m.env.Put(handed.Name, r, false)
}

// reconcile draws the conclusions about one record, and has its name loaded.
func (m *Monitor) reconcile(name string, r *wire.Record) {
	evidence := registry.Evidence{Vouched: r.Vouched, Hearsay: r.Hearsay, Unsure: m.catchUp.unsure, Again: r.Rewound}
	if r.Replica != nil {
		evidence.Replica = &r.Replica.Stay
	}
	forgotten := m.registry.Reconcile(name, &r.Entry, evidence)
	// Any other replica is kept, without a vote. It can still be the last copy of its agent.
	if forgotten && r.Replica != nil {
		m.engine.Write(engine.Write{Key: wire.PartsPrefix(name, r.Replica.Stay.Counter.Birth), Prefix: true})
		m.engine.Write(engine.Write{Key: []byte(wire.VersionKey(name))})
		r.Replica = nil
	}
	r.Vouched, r.Hearsay, r.Rewound = false, false, true
	m.env.Put(name, r, true)
}
