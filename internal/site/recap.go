package site

import (
	"slices"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory/registry"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/wire"
)

// recap brings an older copy of the store up to date. It merges the records of
// every other member into its own, one page at a time, which gives back its votes
// and tells it which of its agents have moved on or ended. No name is in memory
// meanwhile, so this works on the store alone. What it did not need expires later.
type recap struct {
	done map[addmemory.Site]bool
	// from is the member whose records are being read, and after how far that has
	// got. When none is left, after is how far our own have been gone over.
	from  addmemory.Site
	after string
	page  uint64
	// progress is the most that any member remembers of us.
	progress uint64
	finished bool
	unsure []addmemory.Site
}

// awaited names the members that keep the site holding.
func (p *past) awaited() (names []string) {
	sites := p.unread()
	if p.holding && !p.s.state.Behind {
		sites = p.unheard()
	}
	for _, site := range sites {
		names = append(names, p.s.roster.Name(site))
	}
	slices.Sort(names)
	return names
}

func (p *past) unread() []addmemory.Site {
	if !p.s.state.Behind {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(p.s.roster.View().Members), func(site addmemory.Site) bool {
		return site == p.s.engine.Self.Site || p.recap.done[site]
	})
}

func (p *past) catchUp() {
	s, c := p.s, &p.recap
	// Each page must find the last one's changes in the store.
	if !s.engine.Passed(p, p.gate) {
		return
	}
	unread := p.unread()
	if c.from != 0 && !s.absence.linked(c.from) || c.from == 0 && len(unread) > 0 {
		c.from, c.after, c.page, c.finished = 0, "", s.engine.Nonce(), false
		if i := slices.IndexFunc(unread, s.absence.linked); i >= 0 {
			c.from = unread[i]
		}
	}
	switch {
	case c.from != 0:
		if s.engine.Due(p, &p.retry) {
			s.engine.Send(nil, c.from, &wire.AskRecap{Page: c.page, View: s.roster.View().ID, After: c.after})
		}
	case len(unread) > 0:
	case !c.finished:
		c.after = s.page(c.after, p.reconcile)
		c.finished = c.after == ""
		s.engine.Shut(&p.gate)
		s.engine.Touch(p)
	default:
		s.state.Behind, s.state.Patrolled = false, 0
		s.state.Progress = max(s.state.Progress, c.progress)
		s.engine.Warn("this folder was an older copy, and has caught up with the other peers")
		p.start, p.recap = s.state.Progress, recap{}
		p.release()
		s.engine.Touch(p)
	}
}

func (p *past) giveRecap(to addmemory.Site, f *wire.AskRecap) {
	s := p.s
	if f.View != s.roster.View().ID {
		return
	}
	page := &wire.Recap{Page: f.Page, Progress: p.watched(to).Progress, Floor: s.registry.Forgotten().Floor}
	if !p.holding {
		page.Views = s.registry.Views()
	}
	page.More = s.page(f.After, func(key string, r *wire.Record) {
		handed := s.registry.Describe(key, &r.Entry)
		if r.Replica != nil {
			handed.Replica, handed.Shared = r.Replica.Stay.Counter, r.Replica.Stay.Includes(to)
		}
		page.Records = append(page.Records, handed)
	}) != ""
	g := &engine.Gate{}
	s.engine.Shut(g)
	s.engine.Send(g, to, page)
}

func (p *past) takeRecap(from addmemory.Site, f *wire.Recap) {
	s, c := p.s, &p.recap
	if from != c.from || f.Page != c.page {
		return
	}
	c.progress = max(c.progress, f.Progress)
	if len(f.Views) == 0 && !slices.Contains(c.unsure, from) {
		c.unsure = append(c.unsure, from)
	}
	s.registry.CatchUp(f.Floor, f.Views)
	for _, handed := range f.Records {
		p.merge(from, handed)
		c.after = handed.Name
	}
	if c.page, p.retry = s.engine.Nonce(), (engine.Backoff{}); !f.More {
		if c.done == nil {
			c.done = map[addmemory.Site]bool{}
		}
		c.done[from], c.from, c.after = true, 0, ""
	}
	s.engine.Shut(&p.gate)
	s.engine.Touch(p)
}

func (p *past) merge(from addmemory.Site, handed wire.Handed) {
	s, r := p.s, p.s.record(handed.Name)
	before := r.Registration.Born.Birth
	vouches := s.registry.Merge(&r.Entry, from, handed)
	if r.Registration.Born.Birth != before {
		r.Vouched, r.Hearsay = false, false
	}
	if unsure := slices.Contains(p.recap.unsure, from); vouches {
		r.Vouched, r.Hearsay = r.Vouched || !unsure, r.Hearsay || unsure
	}
	p.put(handed.Name, r)
}

// reconcile draws the conclusions about one record, and has its name loaded.
func (p *past) reconcile(key string, r *wire.Record) {
	s := p.s
	evidence := registry.Evidence{Vouched: r.Vouched || r.Rewound, Hearsay: r.Hearsay, Unsure: p.recap.unsure}
	if r.Replica != nil {
		evidence.Replica = &r.Replica.Stay
	}
	if s.registry.Reconcile(key, &r.Entry, evidence) && r.Replica != nil {
		r.Replica = nil
		s.engine.Scan(wire.PartsPrefix(key, evidence.Replica.Counter.Birth), nil, func(part, _ []byte) (bool, error) {
			s.engine.Write(engine.Write{Key: part})
			return true, nil
		})
	}
	s.engine.Write(moveAlarm(nil, key, r.Alarm, engine.Always)...)
	r.Vouched, r.Hearsay, r.Rewound, r.Alarm = false, false, true, engine.Always
	p.put(key, r)
}

func (p *past) put(key string, r *wire.Record) {
	census := &p.s.census
	census.transfer(p.s.roster, census.find(p.s.record(key), nil), census.find(r, nil))
	p.s.engine.Write(engine.Write{Key: []byte(wire.RecordPrefix + key), Value: wire.RecordFormat.Encode(r)})
}

// rewind gives up on the stored messages of a record that has caught up. Whether
// they ran is known no longer, and the numbers after them have been used.
func (n *name) rewind() {
	s := n.s
	n.Rewound = false
	n.Save()
	if n.record().TrailEnds() && !n.entry.Spawn().Spec.Protect.Replicated() {
		s.engine.Warn("an agent came here after this folder was copied, and is lost", "agent", n.key)
	}
	n.target.Rewind()
	for _, a := range n.agents {
		if a.ended() || n.entry.Hosts(a.Birth) {
			a.wentBack()
			a.outboxes.Rewind()
		} else if a.Leaving == nil {
			a.outboxes.Pause()
		}
	}
}

func (a *agent) wentBack() {
	if !a.ended() && !a.volatile {
		a.n.s.engine.Warn("an agent has gone back to its state in the older copy of this folder; any later steps are lost", "agent", a.n.key)
		a.diverge()
	}
}
