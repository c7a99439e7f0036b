package site

import (
	"slices"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/delivery"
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
	// unsure is the members that could not vouch for their own stores.
	unsure []addmemory.Site
}

// awaited names the members that keep the site holding.
func (p *past) awaited() (names []string) {
	sites := p.unread()
	if p.holding && !p.s.state.Behind {
		sites = p.unheard()
	}
	for _, site := range sites {
		names = append(names, p.s.roster.name(site))
	}
	slices.Sort(names)
	return names
}

func (p *past) unread() []addmemory.Site {
	if !p.s.state.Behind {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(p.s.roster.view.Members), func(site addmemory.Site) bool {
		return site == p.s.self.Site || p.recap.done[site]
	})
}

func (p *past) catchUp() {
	s, c := p.s, &p.recap
	// Each page must find the last one's changes in the store.
	if !s.passed(p, p.gate) {
		return
	}
	unread := p.unread()
	if c.from != 0 && !s.absence.linked(c.from) || c.from == 0 && len(unread) > 0 {
		c.from, c.after, c.page, c.finished = 0, "", s.nonce(), false
		if i := slices.IndexFunc(unread, s.absence.linked); i >= 0 {
			c.from = unread[i]
		}
	}
	switch {
	case c.from != 0:
		if s.due(p, &p.retry) {
			s.send(nil, c.from, &wire.AskRecap{Page: c.page, View: s.roster.view.ID, After: c.after})
		}
	case len(unread) > 0:
	case !c.finished:
		c.after = s.page(c.after, p.reconcile)
		c.finished = c.after == ""
		s.shut(&p.gate)
		s.touch(p)
	default:
		s.state.Behind, s.state.Patrolled = false, 0
		s.state.Progress = max(s.state.Progress, c.progress)
		s.warn("this folder was an older copy, and has caught up with the other peers")
		p.start, p.recap = s.state.Progress, recap{}
		p.release()
		s.touch(p)
	}
}

func (p *past) giveRecap(to addmemory.Site, f *wire.AskRecap) {
	s := p.s
	if f.View != s.roster.view.ID {
		return
	}
	page := &wire.Recap{Page: f.Page, Progress: p.watched(to).Progress, Floor: s.state.Floor}
	if !p.holding {
		page.Views = s.views.List
	}
	page.More = s.page(f.After, func(key string, r *wire.Record) {
		handed := wire.Handed{Name: key, Acceptor: r.Acceptor, Registration: r.Registration, Pointers: s.knowledge(r), Lapsed: r.Lapsed}
		if r.Replica != nil {
			handed.Replica, handed.Shared = r.Replica.Stay.Counter, r.Replica.Stay.Includes(to)
		}
		page.Records = append(page.Records, handed)
	}) != ""
	g := &gate{}
	s.shut(g)
	s.send(g, to, page)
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
	// Any name may have had a mailbox since the copy was made.
	s.state.Merge(wire.Forgotten{Floor: f.Floor, Mail: true})
	if last := len(f.Views) - 1; last >= 0 && f.Views[last].ID == s.roster.view.ID {
		s.views.List, s.views.Announced = f.Views, false
		s.views.save()
	}
	for _, handed := range f.Records {
		p.merge(from, handed)
		c.after = handed.Name
	}
	if c.page, p.retry = s.nonce(), (retry{}); !f.More {
		if c.done == nil {
			c.done = map[addmemory.Site]bool{}
		}
		c.done[from], c.from, c.after = true, 0, ""
	}
	s.shut(&p.gate)
	s.touch(p)
}

func (p *past) merge(from addmemory.Site, handed wire.Handed) {
	s, r := p.s, p.s.record(handed.Name)
	t, before := &r.Tables, r.Registration.Born.Birth
	s.inherit(&r.Acceptor, handed.Acceptor)
	r.Registration.Merge(handed.Registration)
	t.End(r.Registration.Ended())
	for _, e := range slices.Backward(handed.Pointers) {
		switch {
		case e.Counter.Birth <= r.Registration.Ended():
		case e.Site != s.self.Site:
			t.ReceiveAck(s.self, e)
		case e.Counter.After(t.Mob) && e.Counter.Birth >= t.Birth():
			// The agent was here at a time that this store knows nothing of.
			*t = directory.Tables{Mob: e.Counter, Loc: t.Loc.Above(e.Counter)}
		}
	}
	if stay := handed.Pointers.Newest(); handed.Pointers.Has(s.self.Site) && stay.After(r.Remembered) {
		r.Remembered = stay
	}
	if handed.Replica.After(r.Refused) {
		r.Refused = handed.Replica
	}
	if handed.Shared && !slices.Contains(r.Others, from) {
		// It must hear that this site has withdrawn, or the group would wait for it.
		r.Notify, r.Others = true, append(r.Others, from)
	}
	born := r.Registration.Born.Birth
	if born != before {
		r.Vouched, r.Hearsay = false, false
	}
	switch {
	case handed.Lapsed:
	case s.views.electorate(handed.Name).Includes(from) && max(handed.Registration.Born.Birth, handed.Acceptor.Claim.Birth) >= born,
		p.soleRegistrar(handed.Name) && handed.Pointers.Newest().Birth >= born:
		unsure := slices.Contains(p.recap.unsure, from)
		r.Vouched, r.Hearsay = r.Vouched || !unsure, r.Hearsay || unsure
	}
	p.put(handed.Name, r)
}

// soleRegistrar reports whether only the agent's memory can vouch for a name.
func (p *past) soleRegistrar(name string) bool {
	return slices.Equal(directory.Registrars(name, p.s.roster.view.Members, p.s.self.N), []addmemory.Site{p.s.self.Site})
}

// reconcile draws the conclusions about one record, and has its name loaded.
func (p *past) reconcile(key string, r *wire.Record) {
	s := p.s
	others := !p.soleRegistrar(key) || slices.ContainsFunc(sitesOf(r.Tables.Pres), s.roster.has)
	// The agent may have ended so long ago that its tombstone has expired.
	// A majority of the registrars voted for it, so a majority that is sure would know of it.
	outvoted := s.views.settled() && s.views.electorate(key).Majority(func(site addmemory.Site) bool {
		return site != s.self.Site && !slices.Contains(p.recap.unsure, site)
	})
	vouched := r.Vouched || r.Hearsay && !outvoted
	forgotten := others && !vouched && !r.Rewound
	if forgotten || r.Replica != nil {
		r.Tables.Present, r.Tables.Pres = false, nil
	}
	if t := &r.Tables; t.Present {
		// If the agent has stopped since, in a history that is gone, its pointers may have expired.
		t.Host(t.Mob, t.Pres)
	}
	if r.Replica != nil {
		p.bar(key, r, forgotten)
	}
	if forgotten && r.Acceptor.Claim.Birth > r.Registration.Born.Birth {
		r.Acceptor = directory.Acceptor{Promised: r.Acceptor.Promised}
	}
	s.writes = moveAlarm(s.writes, key, r.Alarm, always)
	r.Vouched, r.Hearsay, r.Rewound, r.Alarm = false, false, true, always
	r.Doubted = r.Doubted || r.Registration.Live() && !r.Tables.Present && (forgotten || len(r.Tables.Loc) == 0 || p.soleRegistrar(key))
	// The other registrars would have remembered a loss.
	r.Lapsed = r.Doubted && forgotten && (outvoted || len(p.recap.unsure) == 0) && !p.soleRegistrar(key)
	if r.Lapsed {
		// The registrars would take it for alive again, and vouch for it to other older copies.
		r.Notify, r.Others = false, nil
	}
	if r.Review.IsZero() && s.expirable(key, r) {
		r.Review = s.wall.Add(s.timing.Expiry)
	}
	p.put(key, r)
}

// bar keeps a replica, which has lost votes, from voting. It can still be the last
// copy of its agent.
func (p *past) bar(key string, r *wire.Record, forgotten bool) {
	s, stay := p.s, r.Replica.Stay.Counter
	if stay.After(r.Refused) {
		r.Refused = stay
	}
	if forgotten {
		r.Replica = nil
		s.scan(wire.PartsPrefix(key, stay.Birth), nil, func(part, _ []byte) bool {
			s.writes = append(s.writes, Write{Key: part})
			return true
		})
	}
}

func (p *past) put(key string, r *wire.Record) {
	census := &p.s.census
	census.transfer(&p.s.roster, census.find(p.s.record(key), nil), census.find(r, nil))
	p.s.writes = append(p.s.writes, Write{[]byte(wire.RecordPrefix + key), wire.RecordFormat.Encode(r)})
}

// rewind gives up on the stored messages of a record that has caught up. Whether
// they ran is known no longer, and the numbers after them have been used.
func (n *name) rewind() {
	s := n.s
	n.Rewound = false
	n.save()
	if trailEnds(&n.Record) && !n.spec().Spec.Protect.Replicated() {
		s.warn("an agent came here after this folder was copied, and is lost", "agent", n.key)
	}
	senders := []*sender{n.outboxes[delivery.Steps]}
	for _, a := range n.agents {
		if a.ended() || n.Tables.Present && n.Tables.Mob.Birth == a.Birth {
			senders = append(senders, a.sortedSenders()...)
			a.wentBack()
		} else if a.Leaving == nil {
			a.pauseSenders()
		}
	}
	cause := fault.New(fault.OutcomeUnknown, "peer %s was restored from an older copy of its folder, and may have delivered this since", s.roster.name(s.self.Site))
	for _, x := range senders {
		if x != nil {
			if doubted := len(x.Queue()); doubted > 0 {
				s.warn("messages in the older copy may have been delivered since, so they are not sent again", "from", x.from(), "to", x.target, "count", doubted)
			}
			x.endWhere(func(*delivery.Pending) *fault.Error { return cause })
			x.Claimed = 0
			x.unbind()
		}
	}
}

func (a *agent) wentBack() {
	if !a.ended() && !a.volatile {
		a.n.s.warn("an agent has gone back to its state in the older copy of this folder; any later steps are lost", "agent", a.n.key)
		a.diverge()
	}
}
