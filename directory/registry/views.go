package registry

import (
	"slices"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/members"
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
	registry *Registry
	engine   *engine.Engine
	roster   *members.Roster

	// Views.List is empty until a newcomer has been told it.
	wire.Views
	dirty    bool
	gate     engine.Gate
	retry    engine.Backoff
	handover *handover
	// finished is who has announced the current view to us, its first member.
	finished map[addmemory.Site]bool
}

func (v *views) open(r *Registry, founder bool) {
	v.registry, v.engine, v.roster = r, r.engine, r.roster
	if stored := engine.Read(v.engine, wire.ViewsKey, wire.ViewsFormat); stored != nil {
		v.Views = *stored
	} else if founder {
		v.List = []directory.View{directory.NewView([]addmemory.Site{v.engine.Self.Site}, nil)}
	}
	r.FollowRoster()
}

// Settled reports whether only the current members' registrars count.
func (r *Registry) Settled() bool { return r.views.settled() }

// Begin takes up the handover that was under way, once the store is known to be current.
func (r *Registry) Begin() { r.engine.Touch(&r.views) }

// Reconsider cuts short the wait for an answer, after a change of a link or a member.
func (r *Registry) Reconsider() {
	r.views.retry = engine.Backoff{}
	r.engine.Touch(&r.views)
}

// FollowRoster makes the roster's view the last of those that count.
func (r *Registry) FollowRoster() {
	v, current := &r.views, r.roster.View()
	r.engine.Touch(v)
	if !v.known() || v.List[len(v.List)-1].ID == current.ID {
		return
	}
	kept := v.List
	// A view that this site never announced can never settle.
	if len(kept) > 1 && !v.Announced {
		kept = kept[:len(kept)-1]
	}
	v.List, v.Announced = slices.Concat(kept, []directory.View{current}), false
	v.handover, v.finished = nil, nil
	v.save()
}

// Flush appends the write of the views, if they have changed.
func (r *Registry) Flush(writes []engine.Write) []engine.Write {
	v := &r.views
	if !v.dirty {
		return writes
	}
	v.dirty = false
	write := engine.Write{Key: []byte(wire.ViewsKey)}
	if v.known() {
		write.Value = wire.ViewsFormat.Encode(&v.Views)
	}
	return append(writes, write)
}

func (v *views) save() {
	v.dirty = true
	v.engine.Shut(&v.gate)
}

func (v *views) known() bool { return len(v.List) > 0 }

func (v *views) settled() bool { return len(v.List) == 1 }

// stamp is the view in which this site may count votes, or 0 if it may not yet.
func (v *views) stamp() uint64 {
	if !v.known() {
		return 0
	}
	return v.roster.View().ID
}

func (v *views) electorate(name string) directory.Electorate {
	list := v.List
	if !v.known() {
		list = []directory.View{v.roster.View()}
	}
	return directory.NewElectorate(name, list, v.engine.Self.N)
}

// Advance implements engine.Task.
func (v *views) Advance() {
	switch {
	case v.registry.names.Holding():
	case !v.known():
		if v.engine.Due(v, &v.retry) {
			v.ask()
		}
	case v.settled():
	case !v.Announced:
		v.handOver()
	case v.engine.Due(v, &v.retry):
		v.announce()
	}
}

// ask is a newcomer's request for the views that still count.
func (v *views) ask() {
	e := v.engine
	others := v.roster.Living(e.Self.Site)
	e.Shuffle(others)
	for _, site := range others[:min(len(others), 2*e.Self.N+1)] {
		e.Send(nil, site, &wire.AskViews{View: v.roster.View().ID})
	}
}

func (v *views) announce() {
	e, current := v.engine, v.roster.View()
	done := &wire.HandedOver{View: current.ID, Forgotten: v.registry.forgotten}
	e.Send(&v.gate, current.Members[0], done)
	if current.Members[0] != e.Self.Site || v.retry.Wait < e.Timing.ResendMax {
		return
	}
	// If this store is an older copy, they may have settled already, and will say so.
	for _, site := range v.roster.Living(e.Self.Site) {
		if !v.finished[site] {
			e.Send(&v.gate, site, done)
		}
	}
}

// Receive takes a frame about the views.
func (r *Registry) Receive(from addmemory.Site, frame wire.Frame) {
	v := &r.views
	switch f := frame.(type) {
	case *wire.Handover:
		v.receiveHandover(from, f)
	case *wire.HandoverStored:
		if v.handover != nil && v.handover.page == f.Page {
			delete(v.handover.unconfirmed, from)
			r.engine.Touch(v)
		}
	case *wire.HandedOver:
		if f.View == v.stamp() {
			r.forgotten.Merge(f.Forgotten)
			v.countFinished(from)
		}
	case *wire.Settled:
		if i := slices.IndexFunc(v.List, func(view directory.View) bool { return view.ID == f.View }); i > 0 {
			v.List = v.List[i:]
			r.forgotten.Merge(f.Forgotten)
			v.save()
		}
	case *wire.AskViews:
		if f.View == v.stamp() {
			r.engine.Send(&v.gate, from, &wire.Views{List: v.List, Forgotten: r.forgotten})
		}
	case *wire.Views:
		if !v.known() && f.List[len(f.List)-1].ID == r.roster.View().ID {
			v.List = f.List
			r.forgotten.Merge(f.Forgotten)
			v.save()
			r.names.Reconsider()
		}
	}
}

func (v *views) countFinished(site addmemory.Site) {
	current := v.roster.View()
	settled := &wire.Settled{View: current.ID, Forgotten: v.registry.forgotten}
	if v.settled() {
		v.engine.Send(&v.gate, site, settled)
		return
	}
	if v.finished == nil {
		v.finished = map[addmemory.Site]bool{}
	}
	v.finished[site] = true
	if len(v.finished) < len(current.Members) {
		return
	}
	// Whoever hears this stops reporting, so a restart must not make us count again.
	v.List = v.List[len(v.List)-1:]
	v.save()
	for _, member := range current.Members {
		v.engine.Send(&v.gate, member, settled)
	}
}
