package site

import (
	"time"

	"github.com/fpnode/fpnode/internal/engine"
)

// pace keeps the work that follows a large host's death from getting in its own
// way. Takeovers come first, since callers wait for them.
type pace struct {
	// ballots counts those begun or heard of since a moment ago.
	ballots int
	since   time.Time
	// stormUntil is in the future while they come thick and fast.
	stormUntil time.Time
	// nextTurn is the first free time for mending a group.
	nextTurn time.Time
}

const (
	// stormBallots within Timing.Grace make a storm.
	stormBallots = 64
	// mendPause is the least time between the mending of two groups at one host.
	mendPause = 2 * time.Millisecond
)

func (s *Site) countBallot() {
	p := &s.pace
	if s.engine.Now().Sub(p.since).Abs() > s.engine.Timing.Grace {
		p.ballots, p.since = 0, s.engine.Now()
	}
	if p.ballots++; p.ballots >= stormBallots {
		p.stormUntil = s.engine.Now().Add(s.engine.Timing.Grace)
	}
}

// awaitTurn reports whether the replica's turn to mend its group has come.
func (r *replica) awaitTurn() bool {
	s, p := r.n.s, &r.n.s.pace
	if r.turn.IsZero() || !r.turn.After(s.engine.Now()) && p.stormUntil.After(s.engine.Now()) {
		r.turn = engine.Latest(s.engine.Now(), engine.Latest(p.nextTurn, p.stormUntil))
		p.nextTurn = r.turn.Add(mendPause)
	}
	return s.engine.Reached(r, r.turn)
}
