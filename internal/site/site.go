package site

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
	"github.com/fpnode/fpnode/router/stream"
)

// Site is one peer. It is for one goroutine at a time.
type Site struct {
	cfg    Config
	bounds limit.Bounds
	timing Timing
	self   directory.Self
	random *rand.Rand
	// now is the steady clock, and wall the time of day. anchor is both as they were
	// when the latter last stepped.
	now, wall       time.Time
	started, anchor Clock
	uptime          time.Duration
	// failure is the first error from the store. The site is then of no more use.
	failure error

	// boot tells this start from the others.
	boot  uint64
	phase Phase

	roster   roster
	views    views
	census   census
	alarms   alarms
	patrol   patrol
	drain    drain
	past     past
	absence  absence
	pace     pace
	fetching fetching
	solo     solo
	// failing is the agents in memory that have a step to try again.
	failing map[*agent]bool
	names   map[string]*name
	// streams finds the sender that a receipt is for.
	streams map[router.Stream]*sender
	// inquiries is by transaction, and asked counts their queries. runs counts the runs.
	inquiries   map[string]*inquiry
	asked, runs uint64
	// settlements wait for the next effects.
	settlements []Settlement
	// opened is the opening time of the latest stream, and lettered that of the latest dead letter.
	opened   uint64
	lettered time.Time
	// highRound is the highest floor of any registrar that has voted, which spares
	// the next spawn a ballot that is too low.
	highRound uint64

	schedule
	journal
	effects Effects

	// queued is the site's own messages, and held those of others.
	queued, held load
	spawns       int
	spent        []*stream.Pending
	stats        Stats
}

type load struct{ count, bytes int }

func (l *load) add(count, bytes int) {
	l.count += count
	l.bytes += bytes
}

// Open starts a site on its store, and takes up whatever work was under way.
func Open(cfg Config, now Clock) (*Site, error) {
	s := &Site{
		cfg: cfg, bounds: cmp.Or(cfg.Bounds, limit.Standard()), timing: cfg.Timing, now: now.Steady, wall: now.Wall, started: now, anchor: now,
		self:    directory.Self{Site: cfg.Self, N: cfg.Redundancy},
		random:  rand.New(rand.NewChaCha8(cfg.Seed)),
		names:   map[string]*name{},
		streams: map[router.Stream]*sender{},
		failing: map[*agent]bool{},
		stats:   newStats(),
	}
	s.boot = s.nonce()
	if stored := read(s, wire.StateKey, wire.StateFormat); stored != nil {
		s.state, s.flushed = *stored, *stored
	}
	s.alarms.s, s.patrol.s = s, s
	s.roster.set(cfg.Members)
	s.census.open(s)
	s.views.open(s)
	s.past.open(s)
	s.absence.open(s)
	return s, s.failure
}

// begin takes up the work that was under way, once the store is known to be current.
func (s *Site) begin() {
	s.touch(&s.views)
	s.alarms.rewind()
	if s.state.Wall.After(s.started.Wall.Add(clockStep)) {
		s.patrol.wakeHosts()
	}
	if s.state.Patrolled != s.roster.view.ID {
		s.patrol.start()
		s.patrol.repairLater()
	}
}

// Step takes one input.
func (s *Site) Step(now Clock, in Input) {
	s.setClock(now)
	if s.past.holding && s.past.hold(in) || s.overflows(in) {
		return
	}
	in.apply(s)
}

// Effects does all that is due and says what the driver must do. Its slices,
// but for Commit, are valid until the next call. An error means that the store
// has failed or is damaged, and the peer must stop.
func (s *Site) Effects(now Clock) (Effects, error) {
	s.setClock(now)
	e := &s.effects
	*e = Effects{
		Frames: reuse(e.Frames), Announcements: reuse(e.Announcements),
		Runs: reuse(e.Runs), Decided: reuse(e.Decided), Results: reuse(e.Results),
	}

	s.takeOverflow()
	s.fireTimers()
	s.advanceAll()
	if s.failure != nil {
		return Effects{}, s.failure
	}
	e.Results, s.results = s.results, e.Results
	e.Settlements, s.settlements = s.settlements, nil
	e.Commit = s.nextCommit()
	e.Wake = s.nextWake()
	return *e, nil
}

func reuse[T any](list []T) []T {
	clear(list)
	return list[:0]
}

// Tables is this site's entry for a name.
func (s *Site) Tables(name string) directory.Tables { return s.record(name).Tables }

func (in Received) apply(s *Site) {
	if in.From != s.self.Site && s.roster.has(in.From) {
		s.receive(in.From, in.Frame)
	}
}

func (s *Site) receive(from addmemory.Site, frame wire.Frame) {
	switch f := frame.(type) {
	case *wire.Batch:
		s.name(f.Name).receiveBatch(from, (*router.Batch)(f))
	case *wire.Receipt:
		if x := s.streams[f.Stream]; x != nil {
			x.receiveReceipt(from, (*router.Receipt)(f))
		}
	case *wire.Confirm:
		s.name(f.Name).receiveConfirm(from, f)
	case *wire.Clear:
		s.name(f.Name).clearFlood(f.Stream, f.Low)
	case *wire.Ack:
		s.name(f.Name).receiveAck(from, f)
	case *wire.AckStored:
		s.name(f.Name).receiveAckStored(from, f)
	case *wire.Inform:
		s.name(f.Name).receiveInform(f.Memory)
	case *wire.Offer:
		s.name(f.Name).receiveOffer(from, f)
	case *wire.Verdict:
		s.name(f.Name).receiveVerdict(from, f)
	case *wire.Image:
		s.name(f.Name).receiveImage(from, f)
	case *wire.Lookup:
		s.receiveLookup(from, f)
	case *wire.Found:
		s.name(f.Name).receiveFound(from, f)
	case *wire.Propose:
		s.name(f.Name).receivePropose(from, f)
	case *wire.Vote:
		s.name(f.Name).receiveVote(from, f)
	case *wire.Create:
		s.name(f.Name).receiveCreate(from, f)
	case *wire.Created:
		s.name(f.Name).receiveCreated(f)
	case *wire.Register:
		s.name(f.Name).receiveRegister(from, f)
	case *wire.Registered:
		s.name(f.Name).receiveRegistered(from, f)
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
		s.views.receive(from, frame)
	}
}

func (s *Site) warn(message string, attributes ...any) {
	if s.cfg.Warn != nil {
		s.cfg.Warn(message, attributes...)
	}
}

func (s *Site) fail(what string, err error) {
	if err != nil && s.failure == nil {
		s.failure = fmt.Errorf("reading %s from the store: %w", what, err)
	}
}

func (s *Site) scan(prefix, from []byte, visit func(key, value []byte) bool) {
	s.fail(fmt.Sprintf("the keys under %q", prefix), s.cfg.Store.Scan(prefix, from, visit))
}

// pageNames is the number of records that a pass over the store reads at a time.
const pageNames = 512

// page visits the next records in order of name. It returns the last name, or ""
// after the last page.
func (s *Site) page(after string, visit func(key string, r *wire.Record)) (last string) {
	count := 0
	s.scan([]byte(wire.RecordPrefix), []byte(wire.RecordPrefix+after+"\x00"), func(storeKey, value []byte) bool {
		last = string(storeKey[len(wire.RecordPrefix):])
		if n := s.names[last]; n != nil {
			visit(last, &n.Record)
		} else if r, err := wire.RecordFormat.Decode(value); err == nil {
			visit(last, r)
		} else {
			s.fail(fmt.Sprintf("key %q", storeKey), err)
		}
		count++
		return count < pageNames
	})
	if count < pageNames {
		return ""
	}
	return last
}

// read returns nil if the key is absent, or if the site has failed.
func read[T any](s *Site, key string, format wire.Format[T]) *T {
	value, err := s.cfg.Store.Get([]byte(key))
	var v *T
	if err == nil && value != nil {
		v, err = format.Decode(value)
	}
	if err != nil {
		s.fail(fmt.Sprintf("key %q", key), err)
	}
	return v
}

// nonce is a random number other than zero.
func (s *Site) nonce() uint64 { return max(1, s.random.Uint64()) }
