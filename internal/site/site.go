package site

import (
	"cmp"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/agentrt/code"
	"github.com/fpnode/fpnode/agentrt/host"
	"github.com/fpnode/fpnode/agentrt/migrate"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/directory/registry"
	"github.com/fpnode/fpnode/internal/disks"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/journey/inquiry"
	"github.com/fpnode/fpnode/internal/letters"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/internal/replica"
	"github.com/fpnode/fpnode/internal/restore"
	"github.com/fpnode/fpnode/internal/transfer"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
	"github.com/fpnode/fpnode/router/sender"
)

// Config is what a site is told when it starts.
type Config struct {
	Self addmemory.Site
	// Founder is set, at every start, for the peer that founded the cluster.
	Founder    bool
	Redundancy int
	// Members includes Self.
	Members []members.Member
	// Route is the mode of requests that name none.
	Route  router.Mode
	Inform registry.InformMode
	// Recovery has the recovery action of each kind that has one.
	Kinds, Recovery agentrt.Kinds
	// Modules is nil if no code travels.
	Modules code.Modules
	// Place is nil if the peer has none.
	Place host.Place
	// Captures is nil if nobody can look inside the agents.
	Captures host.Captures
	// Log takes the lines of Step.Log, wherever runs are executed. It may be nil.
	Log func(agent, text string)
	// Warn takes what an operator should know, as slog would. It may be nil.
	Warn   func(message string, attributes ...any)
	Timing engine.Timing
	// Bounds is limit.Standard if it is zero.
	Bounds limit.Bounds
	// RetryFor is how long a failing step is tried again if nobody waits for it.
	RetryFor time.Duration
	// Seed must be drawn afresh for each start: stream IDs come from it.
	Seed  [32]byte
	Store engine.Store
}

// Effects is what the driver must do next, in any order. The site has already
// held back whatever depends on a write that is not synced.
type Effects struct {
	// Commit is to be written atomically, in order, and synced; then step Synced.
	// There is no other commit until then, so later writes share the next sync.
	// It is valid until then.
	Commit []engine.Write
	engine.Outputs
	// Runs are to be executed away from the site, then stepped as Ran.
	Runs []*host.Run
	// Decided is the runs of protected agents that no takeover can now undo.
	Decided []*host.Run
	// Settlements are for the place. Once it has one on disk, step that as Settled.
	Settlements []inquiry.Settlement
	// Wake is when, on the steady clock, to ask for effects again if nothing happens, or zero.
	Wake time.Time
}

// Site is one peer. It is for one goroutine at a time.
type Site struct {
	engine   *engine.Engine
	roster   *members.Roster
	registry *registry.Registry
	router   *router.Router
	senders  *sender.Senders
	letters  *letters.Store
	code     *code.Library
	migrator *migrate.Migrator
	host     *host.Host
	replicas *replica.Replicas
	inquirer *inquiry.Inquirer
	monitor  *restore.Monitor
	disks    *disks.Monitor

	// names is those that are in memory.
	names   map[string]*name
	alarms  alarms
	rescan  rescan
	census  census
	backlog backlog
	// written is the site's state as it was last written.
	written wire.State
	// flushing spares each write of a record an allocation.
	flushing wire.Record

	route router.Mode
	// spawns counts the callers' that are under way.
	spawns int
}

// Open starts a site on its store, and takes up whatever work was under way.
func Open(cfg Config, now engine.Clock) (*Site, error) {
	s := &Site{names: map[string]*name{}, route: cfg.Route}
	self, port := directory.Self{Site: cfg.Self, N: cfg.Redundancy}, sitePort{s}
	e := engine.New(engine.Config{
		Self: self, Timing: cfg.Timing, Bounds: cmp.Or(cfg.Bounds, limit.Standard()),
		Seed: cfg.Seed, Store: cfg.Store, Warn: cfg.Warn, Loopback: port,
	}, now)
	s.written = *cmp.Or(engine.Read(e, wire.StateKey, wire.StateFormat), &wire.State{})
	s.alarms.site = s
	s.rescan.site, s.rescan.scanned = s, s.written.Scanned

	s.engine = e
	s.roster = members.NewRoster(self, cfg.Members, e.Now, cfg.Timing.Repair)
	s.registry = registry.Open(e, s.roster, port, registry.Config{Founder: cfg.Founder, Inform: cfg.Inform, Forgotten: s.written.Forgotten})
	s.letters = letters.Open(e, s.written.Letters, s.written.LetterBytes)
	s.senders = sender.New(e, s.roster, s.letters, port)
	s.router = router.New(port, e.Now, cfg.Timing.Keep)
	s.code = code.NewLibrary(e, s.roster, code.Sources{Kinds: cfg.Kinds, Recovery: cfg.Recovery, Modules: cfg.Modules})
	transfers := transfer.Open(e, s.roster)
	s.migrator = migrate.New(e, s.roster, s.code, transfers, s.rescan.start)
	s.host = host.New(
		host.Parts{Engine: e, Roster: s.roster, Letters: s.letters, Code: s.code, Senders: s.senders, Migrator: s.migrator},
		host.Config{Route: cfg.Route, RetryFor: cfg.RetryFor, Place: cfg.Place, Captures: cfg.Captures, Log: cfg.Log, Restored: s.written.Restored},
	)
	s.replicas = replica.New(e, s.roster, s.code, transfers)
	s.inquirer = inquiry.New(e, s.roster, s.inquire)
	s.disks = disks.New(e, s.roster, port)
	s.monitor = restore.Open(e, s.roster, s.registry, port, s.written.StoreAge)
	s.census.open(e, s.roster)
	return s, e.Err()
}

// begin takes up the work that was under way, once the store is known to be current.
func (s *Site) begin() {
	s.registry.Begin()
	s.alarms.rewind()
	if setBack := s.monitor.LastUsed().After(s.engine.Started().Wall.Add(engine.ClockDrift)); setBack {
		s.rescan.wakeHosts()
	}
	if s.rescan.scanned != s.roster.View().ID {
		s.rescan.start()
		s.rescan.repairLater()
	}
}

// Step takes one input.
func (s *Site) Step(now engine.Clock, in Input) {
	s.setClock(now)
	if !s.holdBack(in) {
		in.apply(s)
	}
}

// Effects does all that is due and says what the driver must do. Its slices,
// but for Commit, are valid until the next call. An error means that the store
// has failed or is damaged, and the peer must stop.
func (s *Site) Effects(now engine.Clock) (Effects, error) {
	s.setClock(now)
	s.applyOverflow()
	s.engine.Advance()
	if err := s.engine.Err(); err != nil {
		return Effects{}, err
	}
	runs := s.host.TakeRuns()
	effects := Effects{
		Outputs: s.engine.TakeOutputs(), Runs: runs.Ready, Decided: runs.Decided,
		Settlements: s.inquirer.TakeSettlements(), Commit: s.commit(),
	}
	effects.Wake = s.engine.NextWake()
	if len(s.backlog.overflow) > 0 && !s.engine.CommitFull() {
		effects.Wake = now.Steady
	}
	return effects, nil
}

// commit is the next, if one is due: the names' writes, and then the site's own.
func (s *Site) commit() []engine.Write {
	writes, awaited, begun := s.engine.Commit(s.roster.Phase() == members.Stopping)
	if !begun {
		return nil
	}
	writes = s.census.flush(writes)
	writes = s.registry.Flush(writes)
	state := wire.State{StoreAge: s.monitor.Commit(awaited), Forgotten: s.registry.Forgotten(), Scanned: s.rescan.scanned, Restored: s.written.Restored}
	state.Letters, state.LetterBytes = s.letters.Usage()
	// An empty commit would sync nothing, and look like none to the driver.
	if state != s.written || len(writes) == 0 {
		s.written = state
		writes = append(writes, engine.Write{Key: []byte(wire.StateKey), Value: wire.StateFormat.Encode(&s.written)})
	}
	return writes
}

// setClock has all that waits for a time of day work out its wait again, if that has stepped.
func (s *Site) setClock(now engine.Clock) {
	step := s.engine.SetClock(now)
	if step == 0 {
		return
	}
	s.alarms.rewind()
	for _, n := range s.residents(func(*name) bool { return true }) {
		if step < 0 {
			n.agents.ClockSetBack()
		}
		n.wake()
	}
	if step < 0 {
		s.rescan.wakeHosts()
	}
}

// setAlive follows a verdict on another site.
func (s *Site) setAlive(site addmemory.Site, alive bool) {
	if s.roster.SetAlive(site, alive) {
		s.census.review()
		if alive {
			s.alarms.rewind()
		} else {
			s.rescan.start()
		}
		s.rescan.repairLater()
	}
	s.reconsider(site)
}

// reconsider cuts short every wait that a change of a link, or of the
// membership if site is zero, may have made pointless.
func (s *Site) reconsider(site addmemory.Site) {
	s.registry.Reconsider()
	s.monitor.Reconsider()
	for _, n := range s.residents(func(n *name) bool { return n.active() || n.busy() }) {
		n.reconsider(site)
	}
}
