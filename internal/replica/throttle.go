package replica

import (
	"time"

	"github.com/fpnode/fpnode/internal/engine"
)

// throttle keeps the work that follows a large host's death from getting in its own
// way. Takeovers come first, since callers wait for them.
type throttle struct {
	engine *engine.Engine
	// ballots counts those begun, heard of or won since a moment ago.
	ballots int
	since   time.Time
	// stormUntil is in the future while they come thick and fast.
	stormUntil time.Time
	// nextTurn is the first free time for mending a group.
	nextTurn time.Time
	// mendedAt is when a turn last came.
	mendedAt time.Time
}

const (
	// stormBallots within Timing.Grace make a storm.
	stormBallots = 64
	// mendPause is the least time between the mending of two groups at one host.
	mendPause = 2 * time.Millisecond
	// mendsPerDelay is how many may begin in the time that an answer takes, if that is long.
	mendsPerDelay = 32
)

func (t *throttle) countBallot() {
	e := t.engine
	if e.Since(t.since).Abs() > e.Timing.Grace {
		t.ballots, t.since = 0, e.Now()
	}
	t.ballots++
	if t.ballots >= stormBallots {
		t.stormUntil = e.After(e.Timing.Grace)
	}
}

// mendingTurn is when a group may be mended, given the turn that it has, if any. One that
// comes during a storm is put off, and so are most of those that come while answers are slow.
func (t *throttle) mendingTurn(turn time.Time) time.Time {
	now := t.engine.Now()
	free := engine.Latest(t.stormUntil, t.mendedAt.Add(t.engine.Delay()/mendsPerDelay))
	if turn.IsZero() || !turn.After(now) && free.After(now) {
		turn = engine.Latest(now, engine.Latest(t.nextTurn, free))
		t.nextTurn = turn.Add(mendPause)
	}
	return turn
}
