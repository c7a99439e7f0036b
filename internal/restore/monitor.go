package restore

import (
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/directory/registry"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/internal/wire"
)

// ErrBehind stops a site that finds out late that its store is an older copy, because
// the watchers that were up at its start remembered no better.
var ErrBehind = errors.New("this folder is an older copy than other peers remember; start the peer again, and it will catch up before it serves")

// Env is the site that a monitor holds back.
type Env interface {
	// Release ends the hold. With caughtUp, the records have changed.
	Release(caughtUp bool)
	// ExpireHeld fails the requests that have waited too long, and wakes the monitor for the next.
	ExpireHeld()
	// SetAlive gives a verdict on another site.
	SetAlive(site addmemory.Site, alive bool)

	// Page visits the next records in order of name. It returns the last name, or "" after
	// the last page.
	Page(after string, visit func(name string, r *wire.Record)) (last string)
	// Record reads a record, and Put writes one. With wake, its name is loaded after the hold.
	Record(name string) *wire.Record
	Put(name string, r *wire.Record, wake bool)
}

// Monitor watches over one site's store. It is a task.
type Monitor struct {
	engine.Slot
	engine   *engine.Engine
	roster   *members.Roster
	registry *registry.Registry
	env      Env

	stored wire.StoreAge
	// start is the progress with which this boot began.
	start   uint64
	holding bool
	// heard is the watchers that have answered. Only those get reports, so that no
	// answer can reflect this boot's own progress.
	heard map[addmemory.Site]bool
	// known is set once one of them has remembered this site, and answered when the first did.
	known    bool
	answered time.Time
	retry    engine.Backoff

	// issued is the progress in the last commit, durable that which is synced, and reported
	// the last that was sent.
	issued, durable, reported uint64
	reportAt                  time.Time
	parted                    bool
	// others is the latest reports of the sites that we watch.
	others map[addmemory.Site]*wire.Watched
	// gate is for this site's own state, and answers for what it knows of others.
	gate, answers engine.Gate

	catchUp catchUp
	absence absence
}

// Open begins the hold.
func Open(e *engine.Engine, roster *members.Roster, entries *registry.Registry, env Env, stored wire.StoreAge) *Monitor {
	m := &Monitor{
		engine: e, roster: roster, registry: entries, env: env,
		stored: stored, start: stored.Progress, issued: stored.Progress, durable: stored.Progress, holding: true,
		heard: map[addmemory.Site]bool{}, others: map[addmemory.Site]*wire.Watched{},
	}
	e.Touch(m)
	m.absence.open(m)
	return m
}

// Watchers are the members that remember how far a site's store has got.
func Watchers(site addmemory.Site, current []addmemory.Site, redundancy int) []addmemory.Site {
	others := slices.DeleteFunc(slices.Clone(current), func(other addmemory.Site) bool { return other == site })
	return directory.Registrars(wire.ProgressKey(site), others, max(redundancy, 2))
}

func (m *Monitor) watchers() []addmemory.Site {
	return Watchers(m.engine.Self.Site, m.roster.View().Members, m.engine.Self.N)
}

func (m *Monitor) unheard() []addmemory.Site {
	return slices.DeleteFunc(m.watchers(), func(site addmemory.Site) bool { return m.heard[site] })
}

// Holding reports whether the store is not yet known to be current.
func (m *Monitor) Holding() bool { return m.holding }

// Behind reports whether it is known to be an older copy.
func (m *Monitor) Behind() bool { return m.stored.Behind }

// LastUsed is the time of day of the last commit that counted.
func (m *Monitor) LastUsed() time.Time { return m.stored.Wall }

// Awaited names the members that keep the site holding.
func (m *Monitor) Awaited() []string {
	switch {
	case m.stored.Behind:
		return m.roster.Names(m.unread())
	case m.holding:
		return m.roster.Names(m.unheard())
	default:
		return nil
	}
}

// Refusal is the error for a request whose deadline has come during the hold.
func (m *Monitor) Refusal() *fault.Error {
	awaited := strings.Join(m.Awaited(), ", ")
	if m.stored.Behind {
		return fault.New(fault.Unavailable, "this peer's folder is an older copy, and it is catching up; it has yet to hear from %s", awaited)
	}
	return fault.New(fault.Unavailable, "this peer has started, and cannot tell whether its folder is current until it hears from %s; restart or forget them", awaited)
}

// Commit gives what is to be stored with a commit. Only one that something awaits counts as
// progress: storing each other's reports would keep two sites busy for ever.
func (m *Monitor) Commit(awaited bool) wire.StoreAge {
	if awaited && !m.holding {
		m.stored.Progress++
		m.stored.Wall = m.engine.Wall()
	}
	m.issued = m.stored.Progress
	return m.stored
}

// Synced must follow each sync of the engine.
func (m *Monitor) Synced() {
	if m.durable != m.issued && m.durable == m.reported {
		m.engine.Touch(m)
	}
	m.durable = m.issued
}

// Reconsider cuts short the wait for an answer, after a change of a link or a member.
func (m *Monitor) Reconsider() {
	m.retry = engine.Backoff{}
	m.engine.Touch(m)
}

// Advance implements engine.Task.
func (m *Monitor) Advance() {
	switch {
	case m.stored.Behind && !m.holding:
		if m.engine.Passed(m, m.gate) {
			m.engine.Fail(ErrBehind)
		}
		return
	case m.stored.Behind:
		m.advanceCatchUp()
	default:
		m.askWatchers()
	}
	if m.holding {
		m.env.ExpireHeld()
	} else {
		m.report()
	}
}

func (m *Monitor) askWatchers() {
	e, unheard := m.engine, m.unheard()
	// A store that is new can be older than no other.
	current := m.known || len(unheard) == 0 || m.start == 0
	if m.holding && !current {
		// Ask every watcher again: one that was behind may have caught up.
		unheard = m.watchers()
	}
	unheard = slices.DeleteFunc(unheard, func(site addmemory.Site) bool { return !m.absence.linked(site) })
	if len(unheard) > 0 && e.Due(m, &m.retry) {
		for _, site := range unheard {
			e.Send(nil, site, &wire.AskProgress{Boot: e.Boot(), Start: m.start})
		}
	}
	if !m.holding || !current {
		return
	}
	// The others that can be reached get a moment to say that they remember more.
	if len(unheard) == 0 || len(m.heard) > 0 && e.Reached(m, m.answered.Add(e.Timing.Grace)) {
		m.release(false)
	}
}

func (m *Monitor) release(caughtUp bool) {
	m.holding = false
	// From this commit on, any copy made before this start is recognised as older.
	m.engine.Shut(&m.gate)
	m.engine.Touch(&m.absence)
	m.env.Release(caughtUp)
}

func (m *Monitor) report() {
	if m.durable == m.start {
		m.reported = m.start
	}
	if m.parted || m.reported == m.durable || !m.engine.Reached(m, m.reportAt) {
		return
	}
	m.reported, m.reportAt = m.durable, m.engine.After(m.engine.Timing.Report)
	m.tell(&wire.Reached{Progress: m.durable})
}

func (m *Monitor) tell(report *wire.Reached) {
	for _, site := range m.watchers() {
		if m.heard[site] {
			m.engine.Send(nil, site, report)
		}
	}
}

// Takes reports whether a frame is for the monitor. Such a frame is never held.
func Takes(frame wire.Frame) bool {
	switch frame.(type) {
	case *wire.Reached, *wire.AskProgress, *wire.Progress, *wire.AskRecords, *wire.Records, *wire.Hold:
		return true
	}
	return false
}

// Receive takes such a frame.
func (m *Monitor) Receive(from addmemory.Site, frame wire.Frame) {
	switch f := frame.(type) {
	case *wire.Reached:
		m.takeReport(from, f)
	case *wire.AskProgress:
		m.answerProgress(from, f)
	case *wire.Progress:
		m.takeProgress(from, f)
	case *wire.AskRecords:
		m.giveRecords(from, f)
	case *wire.Records:
		m.takeRecords(from, f)
	case *wire.Hold:
		m.absence.receive(from, f)
	}
}

// takeProgress takes what a watcher remembers of this site.
func (m *Monitor) takeProgress(from addmemory.Site, f *wire.Progress) {
	if f.Boot != m.engine.Boot() || m.heard[from] && !m.holding {
		return
	}
	if !m.known {
		// What an older copy remembers proves nothing.
		older := f.Behind || f.Holding && f.Start < m.watched(from).Progress
		m.known, m.answered = f.Progress > 0 && !older, m.engine.Now()
	}
	if f.Progress == 0 && !m.holding {
		// Until this watcher has a report, it cannot vouch for us at our next start.
		m.reportAt = time.Time{}
	}
	m.heard[from], m.reported = true, 0
	if f.Progress > m.start && !m.stored.Behind {
		m.stored.Behind, m.retry = true, engine.Backoff{}
		m.engine.Shut(&m.gate)
	}
	m.engine.Touch(m)
}
