package sim

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/agentrt/code"
	"github.com/fpnode/fpnode/agentrt/host"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/journey/place"
	"github.com/fpnode/fpnode/internal/kinds"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/internal/restore"
	"github.com/fpnode/fpnode/internal/site"
)

// peer is a machine: a disk and a clock, and a site while its process runs.
type peer struct {
	dice
	w    *world
	id   addmemory.Site
	name string
	disk disk
	// modules is the code that it holds, and shelves its place's part of the disk.
	modules map[string]bool
	shelves disk
	// members is its roster, which is durable.
	members []members.Member
	// skew is how far its wall clock is ahead, and skewMax the furthest it has been.
	skew, skewMax time.Duration
	// origin is what its steady clock would have read when the run began.
	origin time.Time
	// plain is set if it is started without the kinds that agents here have.
	plain bool
	// full is set while it has no room for another module.
	full bool
	// slow is added to each of its syncs.
	slow   time.Duration
	volume volume
	left   bool
	// backup is a copy of its folder, and era counts the times that it was restored.
	backup *backup
	era    int
	// stale is set from then until its disk has caught up.
	stale bool
	// snapshot is its part in the cut that is open.
	snapshot *snapshot

	site  *site.Site
	place *place.Place
	// doubting is set while its place's next doubts are due.
	doubting bool
	// boot rises with each start, and voids the events of the last.
	boot int
	// thaw is the end of a pause.
	thaw    time.Duration
	suspect map[*peer]bool
	polling bool
	wake    time.Duration

	volatile []volatileStep
	// goneMeanwhile is the peers that have left while its disk was behind its memory.
	goneMeanwhile []*peer
	// commit is on its way to the disk, with the steps that it makes final. ran is
	// the steps that await the next.
	commit          []engine.Write
	committing, ran []*step
	// executed is the runs that the site has yet to take back.
	executed []executed
}

type executed struct {
	run   *host.Run
	steps []*step
}

func (w *world) addPeer() *peer {
	i := len(w.everyone)
	p := &peer{w: w, id: addmemory.Site(i + 1), name: fmt.Sprint("p", i+1), disk: disk{}, shelves: disk{}, modules: map[string]bool{}}
	p.dice = w.dice(p.id, 0)
	if i < 26 {
		p.name = string(rune('a' + i))
	}
	w.peers, w.everyone, w.bySite[p.id] = append(w.peers, p), append(w.everyone, p), p
	return p
}

// member puts the peers in two zones, 1 and 0 in turn.
func (p *peer) member() members.Member {
	return members.Member{Site: p.id, Name: p.name, ID: "id-" + p.name, Left: p.left, Labels: map[string]string{"zone": fmt.Sprint(p.id % 2)}}
}

func (p *peer) up() bool { return p.site != nil }

// running reports whether it can take a call now.
func (p *peer) running() bool { return p.up() && !p.paused() }

func (p *peer) paused() bool { return p.w.now < p.thaw }

// clock has a steady time that is years from the time of day, and another at each
// start, so a site that takes one for the other goes wrong at once.
func (p *peer) clock() engine.Clock {
	return engine.Clock{Steady: p.origin.Add(p.w.now), Wall: epoch.Add(p.w.now + p.skew)}
}

func (p *peer) setSkew(skew time.Duration) {
	p.w.hurried = p.w.hurried || skew != p.skew
	p.skew, p.skewMax, p.wake = skew, max(skew, p.skewMax), 0
	if p.up() {
		p.poll()
	}
}

func (p *peer) start() {
	w := p.w
	cfg := site.Config{
		Self: p.id, Founder: p.id == 1, Redundancy: w.redundancy, Members: p.members,
		Route: w.route, Inform: w.inform, Timing: w.timing, Bounds: w.bounds, RetryFor: retryFor, Store: store{p.disk, &p.volume}, Kinds: kinds.Builtin(),
		Modules: &library{p, map[string]*code.Code{}}, Place: p.openPlace(),
	}
	if !p.plain {
		cfg.Kinds[ledgerKind] = w.ledger
	}
	if w.recovering && !p.plain {
		cfg.Recovery = agentrt.Kinds{ledgerKind: w.ledger}
	}
	binary.BigEndian.PutUint64(cfg.Seed[:], p.Uint64())
	p.origin = epoch.AddDate([...]int{-7, 5, 11, -3}[(p.boot/2+int(p.id))%4], 0, 0)
	var err error
	if p.site, err = site.Open(cfg, p.clock()); err != nil {
		w.failf("store", "peer %s cannot start: %v", p.name, err)
	}
	w.checkCensus(p)
	p.boot++
	p.suspect, p.polling, p.wake, p.thaw = map[*peer]bool{}, false, 0, 0
	p.poll()
	p.volume.told, p.volume.watching = members.Disk{}, false
	p.watchDisk()
}

// crash kills the process. A commit under way is whole or absent.
func (p *peer) crash(keepCommit bool) {
	if p.commit != nil && keepCommit {
		p.sync()
	}
	p.w.orphan(p)
	p.site, p.commit, p.committing, p.ran, p.executed, p.volatile, p.thaw = nil, nil, nil, nil, nil, nil, 0
	p.boot++
}

// later runs do in this process, if that still lives, and not during a pause.
func (p *peer) later(delay time.Duration, do func()) {
	boot := p.boot
	p.w.after(delay, func() {
		switch {
		case p.boot != boot || !p.up():
		case p.paused():
			p.later(p.thaw-p.w.now, do)
		default:
			do()
		}
	})
}

func (p *peer) step(in site.Input) {
	p.site.Step(p.clock(), in)
	p.poll()
}

// poll asks for effects a moment from now, so that inputs arrive in batches.
func (p *peer) poll() {
	if !p.polling {
		p.polling = true
		p.later(p.between(0, 50*time.Microsecond), p.carryOut)
	}
}

func (p *peer) carryOut() {
	w := p.w
	p.polling = false
	effects, err := p.site.Effects(p.clock())
	if errors.Is(err, restore.ErrBehind) {
		w.logf("peer %s stops: its folder is an older copy", p.name)
		p.crash(true)
		w.watchLinks()
		return
	}
	if err != nil {
		w.failf("store", "peer %s stopped: %v", p.name, err)
		return
	}
	p.followRuns()
	w.watchFailures(p)
	if effects.Wake.Equal(p.clock().Steady) && p.site.Stats().Spins > 0 {
		w.failf("rests", "the tasks of peer %s keep waking each other", p.name)
	}
	if effects.Commit != nil {
		p.commit, p.committing, p.ran = effects.Commit, p.ran, nil
		p.awaitDisk(func() {
			p.sync()
			p.step(site.Synced{})
		})
	} else if p.commit == nil {
		p.goneMeanwhile = nil
	}
	for _, run := range effects.Decided {
		w.decide(w.undecided[run])
		delete(w.undecided, run)
	}
	for _, out := range effects.Frames {
		w.transmit(p, w.bySite[out.To], out.Frame)
	}
	for _, frame := range effects.Announcements {
		w.announce(p, frame)
	}
	for _, run := range effects.Runs {
		w.checkLevel(run.Agent, run.Stay, run.Protect)
		start := p.later
		if w.specs[run.Agent].Kind != ledgerKind {
			// It may commit to the place.
			start = p.write
		}
		start(p.between(0, w.stepTime), func() { p.execute(run) })
	}
	for _, result := range effects.Results {
		w.answered(result)
	}
	p.tendPlace(effects.Settlements)
	p.setAlarm(effects.Wake)
	if p.stale {
		p.noteCaughtUp()
	}
}

func (p *peer) setAlarm(wake time.Time) {
	w := p.w
	at := max(wake.Sub(p.origin), w.now+1)
	if wake.IsZero() || p.wake > w.now && p.wake <= at {
		return
	}
	p.wake = at
	p.later(at-w.now, func() {
		if p.wake == at {
			p.poll()
		}
	})
}

func (p *peer) execute(run *host.Run) {
	w := p.w
	finished, kept := 0, 0
	judge := func() {
		if run.Failed() {
			w.steps = w.steps[:kept]
		}
		kept = len(w.steps)
	}
	run.Execute(nil, func() bool {
		if judge(); !w.hung {
			finished++
		}
		return !w.hung && !w.died && p.chance(0.9)
	})
	judge()
	steps, hung, died := w.steps, w.hung, w.died
	w.steps, w.hung, w.died = nil, false, false
	switch {
	case died:
		p.die()
	case hung:
		p.later(time.Second, func() { p.step(site.Overran{Run: run, Step: finished, Limit: time.Second}) })
	default:
		p.executed = append(p.executed, executed{run, steps})
		p.step(site.Ran{Run: run})
		p.followRuns()
	}
}

// die is the work of a fatal message. A supervisor restarts the process.
func (p *peer) die() {
	w := p.w
	w.logf("peer %s dies", p.name)
	p.crash(p.chance(0.5))
	w.watchLinks()
	boot := p.boot
	w.after(p.between(0, 2*time.Second), func() {
		if p.boot == boot && !p.left {
			p.restart()
		}
	})
}

func (p *peer) restart() {
	p.start()
	p.w.gossip()
	p.w.watchLinks()
}

// followRuns tells the oracle of the steps that the site has taken back.
func (p *peer) followRuns() {
	w := p.w
	defer p.followVolatile()
	p.executed = slices.DeleteFunc(p.executed, func(e executed) bool {
		if !e.run.Applied() {
			return false
		}
		for _, s := range e.steps {
			switch protection := e.run.Protect; {
			case protection == agentrt.Memory:
				p.volatile = append(p.volatile, volatileStep{s, e.run.Stay})
			case protection.Replicated():
				w.undecided[e.run], w.lastTicks[stayOf{s.agent, e.run.Stay}] = s.tick, s.tick
			default:
				p.ran = append(p.ran, s)
			}
		}
		return true
	})
}

// volatileStep is a memory agent's, in some stay.
type volatileStep struct {
	*step
	stay addmemory.Counter
}

// followVolatile counts such steps once their agent's arrival is on disk. A crash before
// that takes them back, and the source sends the image again.
func (p *peer) followVolatile() {
	p.volatile = slices.DeleteFunc(p.volatile, func(s volatileStep) bool {
		if s.stay.After(p.record(s.agent).Tables.Mob) && p.site.Stats().Unsynced {
			return false
		}
		p.w.committed(s.step)
		return true
	})
}

func (p *peer) sync() {
	p.disk.apply(p.commit)
	for _, s := range p.committing {
		p.w.committed(s)
	}
	p.w.inspect(p, p.commit)
	if len(p.goneMeanwhile) > 0 {
		// The commit may close a stay in favour of a group that counted on them.
		p.w.writeOffGroups(p.goneMeanwhile, true)
	}
	p.commit, p.committing = nil, nil
}
