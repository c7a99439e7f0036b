package site

import (
	"cmp"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/directory/registry"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/letters"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
	"github.com/fpnode/fpnode/router/sender"
)

// Site is one peer. It is for one goroutine at a time.
type Site struct {
	cfg    Config
	engine *engine.Engine
	roster *members.Roster
	// flushed is state as it was last written.
	state, flushed wire.State
	letters        *letters.Store
	router         *router.Router
	senders        *sender.Senders
	overflow       overflow
	registry       *registry.Registry
	census         census
	alarms         alarms
	patrol         patrol
	drain          drain
	past           past
	absence        absence
	pace           pace
	fetching       fetching
	solo           solo
	// failing is the agents in memory that have a step to try again.
	failing map[*agent]bool
	names   map[string]*name
	// inquiries is by transaction, and asked counts their queries. runs counts the runs.
	inquiries   map[string]*inquiry
	asked, runs uint64
	// settlements wait for the next effects.
	settlements []Settlement
	effects     Effects

	spawns                      int
	agentInboxes, agentOutboxes int
}

// Open starts a site on its store, and takes up whatever work was under way.
func Open(cfg Config, now engine.Clock) (*Site, error) {
	s := &Site{
		cfg:     cfg,
		names:   map[string]*name{},
		failing: map[*agent]bool{},
	}
	self := directory.Self{Site: cfg.Self, N: cfg.Redundancy}
	s.engine = engine.New(engine.Config{
		Self: self, Timing: cfg.Timing, Bounds: cmp.Or(cfg.Bounds, limit.Standard()), Seed: cfg.Seed, Store: cfg.Store, Warn: cfg.Warn, Loopback: loopback{s},
	}, now)
	s.roster = members.NewRoster(self, cfg.Members, s.engine.Now, cfg.Timing.Repair)
	if stored := engine.Read(s.engine, wire.StateKey, wire.StateFormat); stored != nil {
		s.state, s.flushed = *stored, *stored
	}
	s.alarms.s, s.patrol.s = s, s
	s.letters = letters.Open(s.engine, s.state.Letters, s.state.LetterBytes)
	s.senders = sender.New(s.engine, s.roster, s.letters, names{s})
	s.router = router.New(links{s}, s.engine.Now, cfg.Timing.Hold)
	s.census.open(s)
	s.registry = registry.Open(s.engine, s.roster, names{s}, registry.Config{Founder: cfg.Founder, Inform: cfg.Inform, Forgotten: s.state.Forgotten})
	s.past.open(s)
	s.absence.open(s)
	return s, s.engine.Err()
}

// begin takes up the work that was under way, once the store is known to be current.
func (s *Site) begin() {
	s.registry.Begin()
	s.alarms.rewind()
	if s.state.Wall.After(s.engine.Started().Wall.Add(engine.ClockDrift)) {
		s.patrol.wakeHosts()
	}
	if s.state.Patrolled != s.roster.View().ID {
		s.patrol.start()
		s.patrol.repairLater()
	}
}

// Step takes one input.
func (s *Site) Step(now engine.Clock, in Input) {
	s.setClock(now)
	if s.past.holding && s.past.hold(in) || s.overflows(in) {
		return
	}
	in.apply(s)
}

// Effects does all that is due and says what the driver must do. Its slices,
// but for Commit, are valid until the next call. An error means that the store
// has failed or is damaged, and the peer must stop.
func (s *Site) Effects(now engine.Clock) (Effects, error) {
	s.setClock(now)
	e := &s.effects
	*e = Effects{Runs: engine.Reuse(e.Runs), Decided: engine.Reuse(e.Decided)}

	s.takeOverflow()
	s.engine.Advance()
	if err := s.engine.Err(); err != nil {
		return Effects{}, err
	}
	e.Outputs = s.engine.TakeOutputs()
	e.Settlements, s.settlements = s.settlements, nil
	e.Commit = s.nextCommit()
	e.Wake = s.engine.NextWake()
	if len(s.overflow.inputs) > 0 && !s.engine.CommitFull() {
		e.Wake = now.Steady
	}
	return *e, nil
}

func (s *Site) nextCommit() []engine.Write {
	writes, awaited, begun := s.engine.Commit(s.roster.Phase() == members.Stopping)
	if !begun {
		return nil
	}
	writes = s.census.flush(writes)
	writes = s.registry.Flush(writes)
	s.state.Letters, s.state.LetterBytes = s.letters.Usage()
	s.state.Forgotten = s.registry.Forgotten()
	// Lazy commits do not count: storing each other's reports would keep two sites
	// busy for ever.
	if awaited && !s.past.holding {
		s.state.Progress, s.state.Wall = s.state.Progress+1, s.engine.Wall()
	}
	// An empty commit would sync nothing, and look like none to the driver.
	if s.state != s.flushed || len(writes) == 0 {
		s.flushed = s.state
		writes = append(writes, engine.Write{Key: []byte(wire.StateKey), Value: wire.StateFormat.Encode(&s.state)})
	}
	return writes
}

func (Synced) apply(s *Site) {
	s.engine.Synced()
	s.letters.Synced()
	s.past.synced()
}

// loopback takes what the site sends to itself.
type loopback struct{ s *Site }

func (l loopback) Receive(from addmemory.Site, frame wire.Frame) { l.s.receive(from, frame) }
func (l loopback) Answer(result engine.Result)                   { l.s.conclude(result) }

// Tables is this site's entry for a name.
func (s *Site) Tables(name string) directory.Tables { return s.record(name).Tables }

func (in Received) apply(s *Site) {
	if in.From != s.engine.Self.Site && s.roster.Has(in.From) {
		s.receive(in.From, in.Frame)
	}
}

func (s *Site) receive(from addmemory.Site, frame wire.Frame) {
	switch f := frame.(type) {
	case *wire.Batch:
		s.name(f.Name).forwarder.Receive(from, (*router.Batch)(f))
	case *wire.Receipt:
		s.senders.Receive(from, (*router.Receipt)(f))
	case *wire.Confirm:
		s.name(f.Name).forwarder.ReceiveConfirm(from, (*router.Confirm)(f))
	case *wire.Clear:
		s.name(f.Name).forwarder.ReceiveClear((*router.Clear)(f))
	case *wire.Ack:
		s.name(f.Name).entry.ReceiveAck(from, f)
	case *wire.AckStored:
		s.name(f.Name).entry.ReceiveAckStored(from, f)
	case *wire.Inform:
		s.name(f.Name).entry.ReceiveInform(f.Memory)
	case *wire.Offer:
		s.name(f.Name).receiveOffer(from, f)
	case *wire.Verdict:
		s.name(f.Name).receiveVerdict(from, f)
	case *wire.Image:
		s.name(f.Name).receiveImage(from, f)
	case *wire.Lookup:
		s.receiveLookup(from, f)
	case *wire.Found:
		s.name(f.Name).entry.ReceiveFound(from, f)
	case *wire.Propose:
		s.name(f.Name).entry.ReceivePropose(from, f)
	case *wire.Vote:
		s.name(f.Name).entry.ReceiveVote(from, f)
	case *wire.Create:
		s.name(f.Name).entry.ReceiveCreate(from, f)
	case *wire.Created:
		s.name(f.Name).entry.ReceiveCreated(f)
	case *wire.Register:
		s.name(f.Name).entry.ReceiveRegister(from, f)
	case *wire.Registered:
		s.name(f.Name).entry.ReceiveRegistered(from, f)
	case *wire.Replicate:
		s.name(f.Name).receiveReplicate(from, f)
	case *wire.Prepare:
		s.name(f.Name).receivePrepare(from, f)
	case *wire.Standing:
		s.name(f.Name).receiveStanding(from, f)
	case *wire.Outcome:
		s.receiveOutcome(from, f)
	case *wire.OutcomeStored:
		s.name(f.Name).receiveOutcomeStored(from, f)
	case *wire.Inquiry:
		s.name(f.Name).receiveInquiry(from, f)
	case *wire.Disowned:
		s.receiveDisowned(from, f)
	case *wire.Hold:
		s.absence.receive(from, f)
	case *wire.Reached, *wire.AskProgress, *wire.Progress, *wire.AskRecap, *wire.Recap:
		s.past.receive(from, frame)
	default:
		s.registry.Receive(from, frame)
	}
}

// pageNames is the number of records that a pass over the store reads at a time.
const pageNames = 512

// page visits the next records in order of name. It returns the last name, or ""
// after the last page.
func (s *Site) page(after string, visit func(key string, r *wire.Record)) (last string) {
	count := 0
	s.engine.Scan([]byte(wire.RecordPrefix), []byte(wire.RecordPrefix+after+"\x00"), func(storeKey, value []byte) (bool, error) {
		last = string(storeKey[len(wire.RecordPrefix):])
		if n := s.names[last]; n != nil {
			visit(last, n.record())
		} else if r, err := wire.RecordFormat.Decode(value); err == nil {
			visit(last, r)
		} else {
			return false, err
		}
		count++
		return count < pageNames, nil
	})
	if count < pageNames {
		return ""
	}
	return last
}
