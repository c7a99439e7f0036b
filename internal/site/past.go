package site

import (
	"cmp"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/wire"
)

// ErrBehind stops a site that finds out late that its store is an older copy, because
// the watchers that were up at its start remembered no better.
var ErrBehind = errors.New("this folder is an older copy than other peers remember; start the peer again, and it will catch up before it serves")

// past keeps an older copy of the store from undoing what has happened since.
//
// A site reports how far its store has got to a few watchers. At a start it holds
// everything until one that remembers it has answered, or all have answered or left. If
// that is more than it has, it goes on holding until it has caught up: see recap.
type past struct {
	engine.Slot
	s *Site
	// start is the progress with which this boot began.
	start uint64
	// holding is set until the store is taken for current. held waits for that.
	holding bool
	held    []Input
	// heard is the watchers that have answered. Only those get reports, so that no
	// answer can reflect this boot's own progress.
	heard map[addmemory.Site]bool
	// known is set once one of them has remembered this site, and answered when the first did.
	known    bool
	answered time.Time
	retry    engine.Backoff
	// durable is the progress that is synced, and reported the last that was sent.
	durable, reported uint64
	reportAt          time.Time
	parted            bool
	// others is the latest reports of the sites that we watch.
	others map[addmemory.Site]*wire.Watched
	// gate is for this site's own state, and answers for what it knows of others.
	gate, answers engine.Gate
	recap         recap
}

// heldFrames bounds what waits during the hold. More is dropped, and sent again.
const heldFrames = 4096

func (p *past) open(s *Site) {
	*p = past{
		s: s, start: s.state.Progress, durable: s.state.Progress, holding: true,
		heard: map[addmemory.Site]bool{}, others: map[addmemory.Site]*wire.Watched{},
	}
	s.engine.Touch(p)
}

// hold reports whether it has kept an input from the site.
func (p *past) hold(in Input) bool {
	switch in := in.(type) {
	case Received:
		switch in.Frame.(type) {
		case *wire.Reached, *wire.AskProgress, *wire.Progress, *wire.AskRecap, *wire.Recap, *wire.Hold:
			return false
		}
		if len(p.held) < heldFrames && !p.s.state.Behind {
			p.held = append(p.held, in)
		}
	case *Request:
		p.held = append(p.held, in.clone())
		p.s.engine.WakeAt(p, in.Deadline)
	case Doubts, Farewell:
	case Cancel:
		for _, held := range p.held {
			if r, isRequest := held.(*Request); isRequest && r.Call == in.Call {
				r.Deadline = p.s.engine.Now()
			}
		}
		p.s.engine.Touch(p)
	default:
		return false
	}
	return true
}

func (p *past) watchers() []addmemory.Site {
	return Watchers(p.s.engine.Self.Site, p.s.roster.View().Members, p.s.engine.Self.N)
}

// Watchers are the members that remember how far a site's store has got.
func Watchers(site addmemory.Site, current []addmemory.Site, redundancy int) []addmemory.Site {
	others := slices.DeleteFunc(slices.Clone(current), func(other addmemory.Site) bool { return other == site })
	return directory.Registrars(wire.ProgressKey(site), others, max(redundancy, 2))
}

func (p *past) Advance() {
	s := p.s
	switch {
	case s.state.Behind && !p.holding:
		if s.engine.Passed(p, p.gate) {
			s.engine.Fail(ErrBehind)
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
		if !isRequest || !s.engine.Reached(p, r.Deadline) {
			return false
		}
		cause := fault.New(fault.Unavailable, "this peer has started, and cannot tell whether its folder is current until it hears from %s; restart or forget them",
			strings.Join(p.awaited(), ", "))
		if s.state.Behind {
			cause = fault.New(fault.Unavailable, "this peer's folder is an older copy, and it is catching up; it has yet to hear from %s",
				strings.Join(p.awaited(), ", "))
		}
		s.engine.Answer(nil, engine.Result{Call: r.Call, Fault: cause})
		return true
	})
}

func (p *past) unheard() []addmemory.Site {
	return slices.DeleteFunc(p.watchers(), func(site addmemory.Site) bool { return p.heard[site] })
}

func (p *past) ask() {
	s := p.s
	unheard := p.unheard()
	// A store that is new can be older than no other.
	current := p.known || len(unheard) == 0 || p.start == 0
	if p.holding && !current {
		// One that seemed to be an older copy may have answered just before it went on.
		unheard = p.watchers()
	}
	unheard = slices.DeleteFunc(unheard, func(site addmemory.Site) bool { return !s.absence.linked(site) })
	if len(unheard) > 0 && s.engine.Due(p, &p.retry) {
		for _, site := range unheard {
			s.engine.Send(nil, site, &wire.AskProgress{Boot: s.engine.Boot(), Start: p.start})
		}
	}
	if p.holding && current && (len(unheard) == 0 || len(p.heard) > 0 && s.engine.Reached(p, p.answered.Add(s.engine.Timing.Grace))) {
		p.release()
	}
}

func (p *past) release() {
	s, held := p.s, p.held
	p.holding, p.held = false, nil
	// From this commit on, any copy made before this start is known for one.
	s.engine.Shut(&p.gate)
	s.engine.Touch(&s.absence)
	s.begin()
	for _, in := range held {
		in.apply(s)
	}
}

func (p *past) synced() {
	if p.durable != p.s.flushed.Progress && p.durable == p.reported {
		p.s.engine.Touch(p)
	}
	p.durable = p.s.flushed.Progress
}

func (p *past) report() {
	s := p.s
	if p.durable == p.start {
		p.reported = p.start
	}
	if p.parted || p.reported == p.durable || !s.engine.Reached(p, p.reportAt) {
		return
	}
	p.reported, p.reportAt = p.durable, s.engine.Now().Add(s.engine.Timing.Report)
	p.tell(&wire.Reached{Progress: p.durable})
}

func (p *past) tell(report *wire.Reached) {
	for _, site := range p.watchers() {
		if p.heard[site] {
			p.s.engine.Send(nil, site, report)
		}
	}
}

func (p *past) watched(site addmemory.Site) *wire.Watched {
	if p.others[site] == nil {
		p.others[site] = cmp.Or(engine.Read(p.s.engine, wire.ProgressKey(site), wire.WatchedFormat), &wire.Watched{})
	}
	return p.others[site]
}

func (p *past) store(site addmemory.Site) {
	p.s.engine.Write(engine.Write{Key: []byte(wire.ProgressKey(site)), Value: wire.WatchedFormat.Encode(p.others[site])})
	p.s.engine.CommitSoon()
}

func (p *past) receive(from addmemory.Site, frame wire.Frame) {
	s := p.s
	switch f := frame.(type) {
	case *wire.Reached:
		if w := p.watched(from); f.Progress > w.Progress || f.Progress == w.Progress && f.Empty {
			w.Reached = *f
			p.store(from)
		}
	case *wire.AskProgress:
		// The asker may take messages on this answer, so a farewell must not outlast it.
		w := p.watched(from)
		if w.Empty || w.Started < f.Start {
			w.Empty, w.Started = false, max(w.Started, f.Start)
			p.store(from)
			s.engine.Shut(&p.answers)
		}
		s.engine.Send(&p.answers, from, &wire.Progress{Boot: f.Boot, Progress: w.Progress, Holding: p.holding, Behind: s.state.Behind, Start: p.start})
	case *wire.Progress:
		if f.Boot != s.engine.Boot() || p.heard[from] && !p.holding {
			return
		}
		if !p.known {
			// What an older copy remembers proves nothing.
			older := f.Behind || f.Holding && f.Start < p.watched(from).Progress
			p.known, p.answered = f.Progress > 0 && !older, s.engine.Now()
		}
		if f.Progress == 0 && !p.holding {
			// Until this watcher has a report, it cannot vouch for us at our next start.
			p.reportAt = time.Time{}
		}
		if p.heard[from], p.reported = true, 0; f.Progress > p.start && !s.state.Behind {
			s.state.Behind, p.retry = true, engine.Backoff{}
			s.engine.Shut(&p.gate)
		}
		s.engine.Touch(p)
	case *wire.AskRecap:
		p.giveRecap(from, f)
	case *wire.Recap:
		p.takeRecap(from, f)
	}
}
