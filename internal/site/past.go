package site

import (
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/wire"
)

// ErrBehind stops a site that finds out late, because nobody was up to ask at its
// start, that its store is an older copy.
var ErrBehind = errors.New("this folder is an older copy than other peers remember; start the peer again, and it will catch up before it serves")

// past keeps an older copy of the store from undoing what has happened since.
//
// A site reports how far its store has got to a few watchers. At a start it holds
// everything until they have said what they remember. If that is more than it has,
// it goes on holding until it has caught up: see recap.
type past struct {
	slot
	s *Site
	// start is the progress with which this boot began.
	start uint64
	// holding is set until the store is taken for current. held waits for that.
	holding bool
	held    []Input
	since   time.Time
	// heard is the watchers that have answered. Only those get reports, so that no
	// answer can reflect this boot's own progress.
	heard map[addmemory.Site]bool
	retry retry
	// durable is the progress that is synced, and reported the last that was sent.
	durable, reported uint64
	reportAt          time.Time
	// others is the latest reports of the sites that we watch.
	others map[addmemory.Site]uint64
	gate   gate
	recap  recap
}

// heldFrames bounds what waits during the hold. More is dropped, and sent again.
const heldFrames = 4096

func (p *past) open(s *Site) {
	*p = past{
		s: s, start: s.state.Progress, durable: s.state.Progress, holding: true, since: s.now,
		heard: map[addmemory.Site]bool{}, others: map[addmemory.Site]uint64{},
	}
	s.touch(p)
}

// hold reports whether it has kept an input from the site.
func (p *past) hold(in Input) bool {
	switch in := in.(type) {
	case Received:
		switch in.Frame.(type) {
		case *wire.Reached, *wire.AskProgress, *wire.Progress, *wire.AskRecap, *wire.Recap:
			return false
		}
		if len(p.held) < heldFrames && !p.s.state.Behind {
			p.held = append(p.held, in)
		}
	case *Request:
		p.held = append(p.held, new(*in))
		p.s.wakeAt(p, in.Deadline)
	case Doubts:
	case Cancel:
		for _, held := range p.held {
			if r, isRequest := held.(*Request); isRequest && r.Call == in.Call {
				r.Deadline = p.s.now
			}
		}
		p.s.touch(p)
	default:
		return false
	}
	return true
}

func (p *past) watchers() []addmemory.Site {
	return Watchers(p.s.self.Site, p.s.cfg.Members, p.s.self.N)
}

// Watchers are the members that remember how far a site's store has got.
func Watchers(site addmemory.Site, members []Member, redundancy int) []addmemory.Site {
	var others []addmemory.Site
	for _, m := range members {
		if !m.Left && m.Site != site {
			others = append(others, m.Site)
		}
	}
	return directory.Registrars(wire.ProgressKey(site), others, max(redundancy, 2))
}

func (p *past) advance() {
	s := p.s
	switch {
	case s.state.Behind && !p.holding:
		if s.passed(p, p.gate) {
			s.failure = ErrBehind
		}
		return
	case s.state.Behind:
		p.catchUp()
	default:
		p.ask()
	}
	if !p.holding {
		p.report()
		return
	}
	p.held = slices.DeleteFunc(p.held, func(in Input) bool {
		r, isRequest := in.(*Request)
		if !isRequest || !s.reached(p, r.Deadline) {
			return false
		}
		cause := fault.New(fault.Unavailable, "this peer has just started, and has yet to hear from the others")
		if s.state.Behind {
			cause = fault.New(fault.Unavailable, "this peer's folder is an older copy, and it is catching up; it has yet to hear from %s",
				strings.Join(p.awaited(), ", "))
		}
		s.answer(nil, Result{Call: r.Call, Fault: cause})
		return true
	})
}

func (p *past) ask() {
	s := p.s
	unheard := slices.DeleteFunc(p.watchers(), func(site addmemory.Site) bool { return p.heard[site] || !s.roster.alive(site) })
	if len(unheard) > 0 && s.due(p, &p.retry) {
		for _, site := range unheard {
			s.send(nil, site, &wire.AskProgress{Boot: s.boot})
		}
	}
	if p.holding && (len(unheard) == 0 || len(p.heard) > 0 && s.reached(p, p.since.Add(s.timing.Grace))) {
		p.release()
	}
}

func (p *past) release() {
	s, held := p.s, p.held
	p.holding, p.held = false, nil
	// From this commit on, any copy made before this start is known for one.
	s.shut(&p.gate)
	s.begin()
	for _, in := range held {
		in.apply(s)
	}
}

func (p *past) synced() {
	if p.durable != p.s.flushed.Progress && p.durable == p.reported {
		p.s.touch(p)
	}
	p.durable = p.s.flushed.Progress
}

func (p *past) report() {
	s := p.s
	if p.durable == p.start {
		p.reported = p.start
	}
	if p.reported == p.durable || !s.reached(p, p.reportAt) {
		return
	}
	p.reported, p.reportAt = p.durable, s.now.Add(s.timing.Report)
	for _, site := range p.watchers() {
		if p.heard[site] {
			s.send(nil, site, &wire.Reached{Progress: p.durable})
		}
	}
}

func (p *past) remembered(site addmemory.Site) uint64 {
	if _, known := p.others[site]; !known {
		if stored := read(p.s, wire.ProgressKey(site), wire.ProgressFormat); stored != nil {
			p.others[site] = stored.Progress
		}
	}
	return p.others[site]
}

func (p *past) receive(from addmemory.Site, frame wire.Frame) {
	s := p.s
	switch f := frame.(type) {
	case *wire.Reached:
		if f.Progress > p.remembered(from) {
			p.others[from] = f.Progress
			s.writes = append(s.writes, Write{[]byte(wire.ProgressKey(from)), wire.ProgressFormat.Encode(f)})
			s.commitSoon()
		}
	case *wire.AskProgress:
		s.send(nil, from, &wire.Progress{Boot: f.Boot, Progress: p.remembered(from)})
	case *wire.Progress:
		if f.Boot != s.boot || p.heard[from] {
			return
		}
		if p.heard[from], p.reported = true, 0; f.Progress > p.start && !s.state.Behind {
			s.state.Behind, p.retry = true, retry{}
			s.shut(&p.gate)
		}
		s.touch(p)
	case *wire.AskRecap:
		p.giveRecap(from, f)
	case *wire.Recap:
		p.takeRecap(from, f)
	}
}
