package registry

import (
	"maps"
	"slices"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/wire"
)

// handover is a pass over the records, a page at a time, that gives each to its
// registrars in the current view.
type handover struct {
	// synced opens once the store has every vote of the older views.
	synced engine.Gate
	after  string
	page   uint64
	// unconfirmed is the current page, by its recipients.
	unconfirmed map[addmemory.Site]*wire.Handover
	// last is set on the final page, and skipped if a suspect was passed over.
	last, skipped bool
}

func (v *views) handOver() {
	e := v.engine
	if v.handover == nil {
		v.save()
		v.handover = &handover{synced: v.gate}
	}
	h := v.handover
	if !e.Passed(v, h.synced) {
		return
	}
	for site := range h.unconfirmed {
		if v.roster.Down(site) {
			h.skipped = true
			delete(h.unconfirmed, site)
		}
	}
	switch {
	case len(h.unconfirmed) > 0:
		if e.Due(v, &v.retry) {
			for _, site := range slices.Sorted(maps.Keys(h.unconfirmed)) {
				e.Send(&v.gate, site, h.unconfirmed[site])
			}
		}
	case !h.last:
		v.readPage()
		// The page may tell of an arrival that is not yet synced, and its source
		// would drop the image on that word.
		if len(h.unconfirmed) > 0 {
			e.Shut(&v.gate)
		}
		v.retry = engine.Backoff{}
		// Not at once: a long handover must leave the site time for its other work.
		e.WakeAt(v, e.Now())
	case !h.skipped:
		v.Announced, v.handover, v.retry = true, nil, engine.Backoff{}
		v.save()
		e.Touch(v)
	case v.roster.AllAlive():
		v.handover = nil
		e.Touch(v)
	}
}

func (v *views) readPage() {
	r, h := v.registry, v.handover
	h.page, h.unconfirmed = v.engine.Nonce(), map[addmemory.Site]*wire.Handover{}
	var doubted, demoted []string
	h.after = r.names.Page(h.after, func(name string, record *wire.Record) {
		if r.lacksReview(name, &record.Entry) {
			demoted = append(demoted, name)
		}
		if doubt := v.addToPage(name, record); doubt {
			doubted = append(doubted, name)
		}
	})
	h.last = h.after == ""
	for _, name := range doubted {
		r.names.Entry(name).StartSearch()
	}
	// Once the view settles, their agents can end without this site being told.
	for _, name := range demoted {
		r.names.Entry(name).unit.Note()
	}
}

// addToPage hands a record over, if its registrars need that. It reports whether this
// site then vouches for an agent that may have ended without its knowing.
func (v *views) addToPage(name string, record *wire.Record) (doubt bool) {
	r, h, self := v.registry, v.handover, v.engine.Self.Site
	electorate := v.electorate(name)
	switch registrar := electorate.Includes(self); {
	case electorate.Orphaned() && !registrar:
		doubt = record.Holds() == 0 && record.Registration.Live()
	case !electorate.Changed() || !registrar:
		return false
	default:
		doubt = r.promoted(name, &record.Entry, record.Holds)
	}
	handed := wire.Handed{Name: name, Acceptor: record.Acceptor, Registration: record.Registration}
	if r.informs(&record.Entry) || electorate.Orphaned() {
		handed.Pointers = r.whereabouts(&record.Entry)
	}
	for _, site := range electorate.Current() {
		if site == self {
			continue
		}
		if h.unconfirmed[site] == nil {
			h.unconfirmed[site] = &wire.Handover{Page: h.page, View: v.roster.View().ID}
		}
		h.unconfirmed[site].Records = append(h.unconfirmed[site].Records, handed)
	}
	return doubt
}

func (v *views) receiveHandover(from addmemory.Site, f *wire.Handover) {
	// Under a later view, our own handover may be past these names already.
	if f.View != v.roster.View().ID {
		return
	}
	// A copy that comes after the view has settled could revive what has expired.
	if !v.settled() {
		for _, handed := range f.Records {
			v.registry.names.Entry(handed.Name).takeOver(handed)
		}
	}
	v.engine.Shut(&v.gate)
	v.engine.Send(&v.gate, from, &wire.HandoverStored{Page: f.Page})
}
