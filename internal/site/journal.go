package site

import (
	"maps"
	"slices"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/internal/wire"
)

// journal turns changes into commits, and holds outputs until theirs is synced.
// One commit is under way at a time. Changes are only noted meanwhile, and are
// encoded when the next begins, so a folder changed by a thousand steps is
// written once.
type journal struct {
	// issued and synced number the commits.
	issued, synced uint64
	issuedAt       time.Time
	// urgent is set if a gate waits for the next commit. Otherwise that is due at
	// lazyAt, if it is not zero.
	urgent bool
	lazyAt time.Time
	dirty  []*name
	// writes goes ahead of the dirty names, which may put back what it deletes.
	writes []Write
	// flushed is state as it was last written.
	state, flushed wire.State
	letters        map[string]unsyncedLetter

	overflow overflow

	outputs, spare []output
	// results have passed their gates.
	results []Result
	// parked waits for commits synced+1 and synced+2.
	parked [2][]output
	// syncing is the tasks to advance after the next sync.
	syncing []task
}

// gate is the commit that outputs must wait for.
type gate struct {
	commit uint64
	// stage is set instead for a protected agent.
	stage *stage
}

// output is a frame for a site, a frame for all (to is zero), a result, or
// something to do here.
type output struct {
	gate   *gate
	to     addmemory.Site
	frame  wire.Frame
	result *Result
	then   func()
	// light is set if it adds nothing to a commit, and so need not wait while that is full.
	light bool
}

// shut makes a gate wait for the next commit.
func (s *Site) shut(g *gate) {
	g.commit = s.issued + 1
	s.urgent = true
}

// passed reports whether a gate is open, and otherwise wakes t when it may be.
func (s *Site) passed(t task, g gate) bool {
	if g.commit > s.synced {
		s.syncing = append(s.syncing, t)
	}
	return g.commit <= s.synced
}

// commitSoon asks for a commit that nothing waits for.
func (s *Site) commitSoon() {
	if s.lazyAt.IsZero() {
		s.lazyAt = s.now.Add(s.timing.Lazy)
	}
}

// send queues a frame, which may be for this site. g is nil if the frame
// reveals nothing that a crash could take back.
func (s *Site) send(g *gate, to addmemory.Site, frame wire.Frame) {
	if to != 0 {
		s.outputs = append(s.outputs, output{gate: g, to: to, frame: frame})
	}
}

func (s *Site) announce(g *gate, frame wire.Frame) {
	s.outputs = append(s.outputs, output{gate: g, frame: frame})
}

// answer queues a result behind a gate.
func (s *Site) answer(g *gate, result Result) {
	switch {
	case result.Call >= ownCalls:
		s.conclude(result)
	case g == nil:
		s.results = append(s.results, result)
	default:
		s.outputs = append(s.outputs, output{gate: g, result: new(result)})
	}
}

// once calls then when a gate has opened.
func (s *Site) once(g *gate, then func()) { s.outputs = append(s.outputs, output{gate: g, then: then}) }

// passGates runs after the tasks, so it does not matter whether they note a
// change before or after they queue the output that reveals it.
func (s *Site) passGates() {
	outputs := s.outputs
	s.outputs = s.spare
	var deferred []output
	for _, o := range outputs {
		switch {
		case s.commitFull() && !o.light:
			deferred = append(deferred, o)
		case o.gate != nil && o.gate.stage.withhold(o):
		case o.gate != nil && o.gate.commit > s.synced:
			parked := &s.parked[o.gate.commit-s.synced-1]
			o.gate = nil
			*parked = append(*parked, o)
		case o.then != nil:
			o.then()
		case o.result != nil:
			s.results = append(s.results, *o.result)
		case o.to == 0:
			s.effects.Announcements = append(s.effects.Announcements, o.frame)
		case o.to == s.self.Site:
			s.receive(o.to, o.frame)
		default:
			s.effects.Frames = append(s.effects.Frames, Outgoing{To: o.to, Frame: o.frame})
		}
	}
	if deferred != nil {
		s.outputs = append(deferred, s.outputs...)
	}
	s.spare = reuse(outputs)
}

func (Synced) apply(s *Site) {
	s.synced = s.issued
	s.stats.SyncTime.AddWait(s.now.Sub(s.issuedAt))
	s.outputs = append(s.parked[0], s.outputs...)
	s.parked = [2][]output{s.parked[1], nil}
	for _, t := range s.syncing {
		s.touch(t)
	}
	s.syncing = reuse(s.syncing)
	maps.DeleteFunc(s.letters, func(_ string, l unsyncedLetter) bool { return l.commit <= s.synced })
	s.past.synced()
}

func (s *Site) lazyCommitAt() time.Time {
	if s.issued > s.synced {
		return time.Time{}
	}
	return s.lazyAt
}

func (s *Site) nextCommit() []Write {
	if s.issued > s.synced || !s.urgent && (s.lazyAt.IsZero() || s.now.Before(s.lazyAt) && s.phase != Stopping) {
		return nil
	}
	s.issued, s.issuedAt = s.issued+1, s.now
	s.stats.Commits, s.overflow.charged = s.stats.Commits+1, 0
	writes := slices.Grow(s.writes, usualChanges*len(s.dirty)+1)
	for _, n := range s.dirty {
		writes = n.flush(writes)
	}
	writes = s.census.flush(writes)
	if s.views.dirty {
		writes = append(writes, s.views.flush())
	}
	// Lazy commits do not count: storing each other's reports would keep two sites
	// busy for ever.
	if s.urgent && !s.past.holding {
		s.state.Progress, s.state.Wall = s.state.Progress+1, s.wall
	}
	// An empty commit would sync nothing, and look like none to the driver.
	if s.state != s.flushed || len(writes) == 0 {
		s.flushed = s.state
		writes = append(writes, Write{[]byte(wire.StateKey), wire.StateFormat.Encode(&s.state)})
	}
	s.urgent, s.lazyAt, s.writes, s.dirty = false, time.Time{}, nil, reuse(s.dirty)
	return writes
}
