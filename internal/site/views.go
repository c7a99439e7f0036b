package site

import (
	"maps"
	"slices"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/wire"
)

// views keeps registrars safe while the membership changes under them.
//
// On learning a new view, each member hands its registrar records to that
// view's registrars, and then tells the view's first member. When all have, the
// view is settled. Until a site hears so, it needs a majority in the last
// settled view and in each later one that it has announced, since any of those
// may have settled without its knowledge.
type views struct {
	engine.Slot
	s *Site
	// Views.List is empty until a newcomer has been told it.
	wire.Views
	dirty bool
	gate  engine.Gate
	retry engine.Backoff
	sweep *sweep
	// finished is who has announced the current view to us, its first member.
	finished map[addmemory.Site]bool
}

// sweep is a pass over the records, a page at a time.
type sweep struct {
	// synced opens once the store has every vote of the older views.
	synced engine.Gate
	after  string
	page   uint64
	// unconfirmed is the current page, by its recipients.
	unconfirmed map[addmemory.Site]*wire.Handover
	// last is set on the final page, and skipped if a suspect was passed over.
	last, skipped bool
}

func (v *views) open(s *Site) {
	v.s = s
	if stored := engine.Read(s.engine, wire.ViewsKey, wire.ViewsFormat); stored != nil {
		v.Views = *stored
	} else if s.cfg.Founder {
		v.List = []directory.View{directory.NewView([]addmemory.Site{s.engine.Self.Site}, nil)}
	}
	v.follow()
}

func (v *views) known() bool { return len(v.List) > 0 }

// stamp is the view in which this site may count votes, or 0 if it may not yet.
func (v *views) stamp() uint64 {
	if !v.known() {
		return 0
	}
	return v.s.roster.View().ID
}

func (v *views) electorate(name string) directory.Electorate {
	list := v.List
	if !v.known() {
		list = []directory.View{v.s.roster.View()}
	}
	return directory.NewElectorate(name, list, v.s.engine.Self.N)
}

// follow makes the roster's view the last of the list.
func (v *views) follow() {
	v.s.engine.Touch(v)
	current := v.s.roster.View()
	if !v.known() || v.List[len(v.List)-1].ID == current.ID {
		return
	}
	kept := v.List
	// A view that this site never announced can never settle.
	if len(kept) > 1 && !v.Announced {
		kept = kept[:len(kept)-1]
	}
	v.List, v.Announced = slices.Concat(kept, []directory.View{current}), false
	v.sweep, v.finished = nil, nil
	v.save()
}

func (v *views) save() {
	v.dirty = true
	v.s.engine.Shut(&v.gate)
}

func (v *views) flush() engine.Write {
	v.dirty = false
	if !v.known() {
		return engine.Write{Key: []byte(wire.ViewsKey)}
	}
	return engine.Write{Key: []byte(wire.ViewsKey), Value: wire.ViewsFormat.Encode(&v.Views)}
}

func (v *views) Advance() {
	s := v.s
	switch {
	case s.past.holding:
	case !v.known():
		if s.engine.Due(v, &v.retry) {
			v.askViews()
		}
	case v.settled():
	case !v.Announced:
		v.handOver()
	case s.engine.Due(v, &v.retry):
		v.announce()
	}
}

func (v *views) announce() {
	s, current := v.s, v.s.roster.View()
	done := &wire.HandedOver{View: current.ID, Forgotten: s.state.Forgotten}
	s.engine.Send(&v.gate, current.Members[0], done)
	if current.Members[0] != s.engine.Self.Site || v.retry.Wait < s.engine.Timing.ResendMax {
		return
	}
	// If this store is an older copy, they may have settled already, and will say so.
	for _, site := range s.roster.Living(s.engine.Self.Site) {
		if !v.finished[site] {
			s.engine.Send(&v.gate, site, done)
		}
	}
}

func (v *views) askViews() {
	s := v.s
	others := s.roster.Living(s.engine.Self.Site)
	s.engine.Shuffle(others)
	for _, site := range others[:min(len(others), 2*s.engine.Self.N+1)] {
		s.engine.Send(nil, site, &wire.AskViews{View: s.roster.View().ID})
	}
}

func (v *views) handOver() {
	s := v.s
	if v.sweep == nil {
		v.save()
		v.sweep = &sweep{synced: v.gate}
	}
	w := v.sweep
	if !s.engine.Passed(v, w.synced) {
		return
	}
	maps.DeleteFunc(w.unconfirmed, func(site addmemory.Site, _ *wire.Handover) bool {
		w.skipped = w.skipped || !s.roster.Alive(site)
		return !s.roster.Alive(site)
	})
	switch {
	case len(w.unconfirmed) > 0:
		if s.engine.Due(v, &v.retry) {
			for _, site := range slices.Sorted(maps.Keys(w.unconfirmed)) {
				s.engine.Send(&v.gate, site, w.unconfirmed[site])
			}
		}
	case !w.last:
		v.readPage()
		// The page may tell of an arrival that is not yet synced, and its source
		// would drop the image on that word.
		if len(w.unconfirmed) > 0 {
			s.engine.Shut(&v.gate)
		}
		v.retry = engine.Backoff{}
		// Not at once: a long sweep must leave the site time for its other work.
		s.engine.WakeAt(v, s.engine.Now())
	case !w.skipped:
		v.Announced, v.sweep, v.retry = true, nil, engine.Backoff{}
		v.save()
		s.engine.Touch(v)
	case s.roster.AllAlive():
		v.sweep = nil
		s.engine.Touch(v)
	}
}

func (v *views) readPage() {
	s, w := v.s, v.sweep
	w.page, w.unconfirmed = s.engine.Nonce(), map[addmemory.Site]*wire.Handover{}
	var doubted, demoted []string
	w.after = s.page(w.after, func(key string, r *wire.Record) {
		if r.Review.IsZero() && s.expirable(key, r) {
			demoted = append(demoted, key)
		}
		electorate := v.electorate(key)
		handed := wire.Handed{Name: key, Acceptor: r.Acceptor, Registration: r.Registration}
		switch {
		case electorate.Orphaned() && !electorate.Includes(s.engine.Self.Site):
			// We vouch for an agent that may have ended without our knowing.
			if holds(r) == 0 && r.Registration.Live() {
				doubted = append(doubted, key)
			}
		case !electorate.Changed() || !electorate.Includes(s.engine.Self.Site):
			return
		case s.promoted(key, r):
			doubted = append(doubted, key)
		}
		if s.informs(r) || electorate.Orphaned() {
			handed.Pointers = s.whereabouts(r)
		}
		for _, site := range electorate.Current() {
			if site == s.engine.Self.Site {
				continue
			}
			if w.unconfirmed[site] == nil {
				w.unconfirmed[site] = &wire.Handover{Page: w.page, View: s.roster.View().ID}
			}
			w.unconfirmed[site].Records = append(w.unconfirmed[site].Records, handed)
		}
	})
	w.last = w.after == ""
	for _, key := range doubted {
		s.name(key).doubt()
	}
	// Once the view settles, their agents can end without this site being told.
	for _, key := range demoted {
		s.name(key).Note()
	}
}

// settled reports whether only the current registrars count.
func (v *views) settled() bool { return len(v.List) == 1 }

func (v *views) receive(from addmemory.Site, frame wire.Frame) {
	s, current := v.s, v.s.roster.View()
	switch f := frame.(type) {
	case *wire.Handover:
		// Under a later view, our own sweep may be past these names already.
		if f.View != current.ID {
			return
		}
		// A copy that comes after the view has settled could revive what has expired.
		for i := 0; i < len(f.Records) && !v.settled(); i++ {
			s.name(f.Records[i].Name).takeOver(f.Records[i])
		}
		s.engine.Shut(&v.gate)
		s.engine.Send(&v.gate, from, &wire.HandoverStored{Page: f.Page})
	case *wire.HandoverStored:
		if v.sweep != nil && v.sweep.page == f.Page {
			delete(v.sweep.unconfirmed, from)
			s.engine.Touch(v)
		}
	case *wire.HandedOver:
		if f.View == v.stamp() {
			s.state.Merge(f.Forgotten)
			v.countFinished(from)
		}
	case *wire.Settled:
		if i := slices.IndexFunc(v.List, func(view directory.View) bool { return view.ID == f.View }); i > 0 {
			v.List = v.List[i:]
			s.state.Merge(f.Forgotten)
			v.save()
		}
	case *wire.AskViews:
		if f.View == v.stamp() {
			s.engine.Send(&v.gate, from, &wire.Views{List: v.List, Forgotten: s.state.Forgotten})
		}
	case *wire.Views:
		if !v.known() && f.List[len(f.List)-1].ID == current.ID {
			v.List = f.List
			s.state.Merge(f.Forgotten)
			v.save()
			s.reconsider(0)
		}
	}
}

func (v *views) countFinished(site addmemory.Site) {
	s, current := v.s, v.s.roster.View()
	if v.settled() {
		s.engine.Send(&v.gate, site, &wire.Settled{View: current.ID, Forgotten: s.state.Forgotten})
		return
	}
	if v.finished == nil {
		v.finished = map[addmemory.Site]bool{}
	}
	v.finished[site] = true
	if len(v.finished) == len(current.Members) {
		// Whoever hears this stops reporting, so a restart must not make us count again.
		v.List = v.List[len(v.List)-1:]
		v.save()
		for _, member := range current.Members {
			s.engine.Send(&v.gate, member, &wire.Settled{View: current.ID, Forgotten: s.state.Forgotten})
		}
	}
}

func (n *name) takeOver(handed wire.Handed) {
	n.s.inherit(&n.Acceptor, handed.Acceptor)
	n.register(handed.Registration)
	n.adopt(handed.Pointers)
}
