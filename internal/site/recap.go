package site

import (
	"slices"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
	"github.com/fpnode/fpnode/router/stream"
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
	// secondHand is set if some member could not vouch for its own store.
	secondHand bool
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
	page := &wire.Recap{Page: f.Page, Progress: p.watched(to).Progress, Floor: s.state.Floor}
	if !p.holding {
		page.Views = s.views.List
	}
	page.More = s.page(f.After, func(key string, r *wire.Record) {
		handed := wire.Handed{Name: key, Acceptor: r.Acceptor, Registration: r.Registration, Pointers: s.knowledge(r)}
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
	c.progress, c.secondHand = max(c.progress, f.Progress), c.secondHand || len(f.Views) == 0
	// Any name may have had a mailbox since the copy was made.
	s.state.Merge(wire.Forgotten{Floor: f.Floor, Mail: true})
	if last := len(f.Views) - 1; last >= 0 && f.Views[last].ID == s.roster.View().ID {
		s.views.List, s.views.Announced = f.Views, false
		s.views.save()
	}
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
	t, before := &r.Tables, r.Registration.Born.Birth
	s.inherit(&r.Acceptor, handed.Acceptor)
	r.Registration.Merge(handed.Registration)
	t.End(r.Registration.Ended())
	for _, e := range slices.Backward(handed.Pointers) {
		switch {
		case e.Counter.Birth <= r.Registration.Ended():
		case e.Site != s.engine.Self.Site:
			t.ReceiveAck(s.engine.Self, e)
		case e.Counter.After(t.Mob) && e.Counter.Birth >= t.Birth():
			// The agent was here at a time that this store knows nothing of.
			*t = directory.Tables{Mob: e.Counter, Loc: t.Loc.Above(e.Counter)}
		}
	}
	if stay := handed.Pointers.Newest(); handed.Pointers.Has(s.engine.Self.Site) && stay.After(r.Remembered) {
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
	r.Vouched = r.Vouched && born == before ||
		s.views.electorate(handed.Name).Includes(from) && max(handed.Registration.Born.Birth, handed.Acceptor.Claim.Birth) >= born ||
		p.soleRegistrar(handed.Name) && handed.Pointers.Newest().Birth >= born
	p.put(handed.Name, r)
}

// soleRegistrar reports whether only the agent's memory can vouch for a name.
func (p *past) soleRegistrar(name string) bool {
	return slices.Equal(directory.Registrars(name, p.s.roster.View().Members, p.s.engine.Self.N), []addmemory.Site{p.s.engine.Self.Site})
}

// reconcile draws the conclusions about one record, and has its name loaded.
func (p *past) reconcile(key string, r *wire.Record) {
	s := p.s
	others := !p.soleRegistrar(key) || slices.ContainsFunc(r.Tables.Pres.Sites(), s.roster.Has)
	// The agent may have ended so long ago that its tombstone has expired.
	forgotten := others && !r.Vouched && !r.Rewound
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
	s.engine.Write(moveAlarm(nil, key, r.Alarm, engine.Always)...)
	r.Vouched, r.Rewound, r.Alarm = false, true, engine.Always
	r.Doubted = r.Doubted || r.Registration.Live() && !r.Tables.Present && (forgotten || len(r.Tables.Loc) == 0 || p.soleRegistrar(key))
	// The other registrars would have remembered a loss.
	r.Lapsed = r.Doubted && forgotten && !p.recap.secondHand && !p.soleRegistrar(key)
	if r.Review.IsZero() && s.expirable(key, r) {
		r.Review = s.engine.Wall().Add(s.engine.Timing.Expiry)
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
		s.engine.Scan(wire.PartsPrefix(key, stay.Birth), nil, func(part, _ []byte) (bool, error) {
			s.engine.Write(engine.Write{Key: part})
			return true, nil
		})
	}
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
	if trailEnds(&n.Record) && !n.spec().Spec.Protect.Replicated() {
		s.engine.Warn("an agent came here after this folder was copied, and is lost", "agent", n.key)
	}
	senders := []*sender{n.outboxes[router.Steps]}
	for _, a := range n.agents {
		if a.ended() || n.Tables.Present && n.Tables.Mob.Birth == a.Birth {
			senders = append(senders, a.sortedSenders()...)
			a.wentBack()
		} else if a.Leaving == nil {
			a.pauseSenders()
		}
	}
	cause := fault.New(fault.OutcomeUnknown, "peer %s was restored from an older copy of its folder, and may have delivered this since", s.roster.Name(s.engine.Self.Site))
	for _, x := range senders {
		if x != nil {
			if doubted := len(x.Queue()); doubted > 0 {
				s.engine.Warn("messages in the older copy may have been delivered since, so they are not sent again", "from", x.from(), "to", x.target, "count", doubted)
			}
			x.endWhere(func(*stream.Pending) *fault.Error { return cause })
			x.Claimed = 0
			x.unbind()
		}
	}
}

func (a *agent) wentBack() {
	if !a.ended() && !a.volatile {
		a.n.s.engine.Warn("an agent has gone back to its state in the older copy of this folder; any later steps are lost", "agent", a.n.key)
		a.diverge()
	}
}
