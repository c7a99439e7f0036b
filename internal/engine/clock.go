package engine

import "time"

// Clock is one reading of a peer's two clocks.
type Clock struct {
	// Steady never steps, and means nothing outside this start of this peer. Every wait
	// is measured on it.
	Steady time.Time
	// Wall is the time of day, which may step either way. Every time that is stored or
	// sent is one of these.
	Wall time.Time
}

// ClockDrift is how far the two clocks may drift apart before that counts as a step.
const ClockDrift = 100 * time.Millisecond

// Always is a time of day that has always passed, but is not zero.
var Always = time.Unix(0, 1)

type clocks struct {
	// anchor is the reading at which the wall clock last stepped.
	now, started, anchor Clock
	uptime               time.Duration
}

// SetClock returns how far the wall clock has stepped since the last call, if it has.
func (c *clocks) SetClock(now Clock) (step time.Duration) {
	// All the inputs of a turn share their time.
	if now.Steady.Equal(c.now.Steady) && now.Wall.Equal(c.now.Wall) {
		return 0
	}
	c.now, c.uptime = now, now.Steady.Sub(c.started.Steady)
	step = now.Wall.Sub(c.WallAt(now.Steady))
	if step.Abs() <= ClockDrift {
		return 0
	}
	c.anchor = now
	return step
}

// Now is the steady clock.
func (c *clocks) Now() time.Time { return c.now.Steady }

// Wall is the time of day.
func (c *clocks) Wall() time.Time { return c.now.Wall }

// Started is when the site did.
func (c *clocks) Started() Clock { return c.started }

// Uptime is how long ago that was.
func (c *clocks) Uptime() time.Duration { return c.uptime }

// After is the time on the steady clock once a wait has passed.
func (c *clocks) After(wait time.Duration) time.Time { return c.now.Steady.Add(wait) }

// Since is the wait that has passed on the steady clock.
func (c *clocks) Since(then time.Time) time.Duration { return c.now.Steady.Sub(then) }

// WallAt gives the same answer until the next step, so it is fit to be stored.
func (c *clocks) WallAt(steady time.Time) time.Time {
	return c.anchor.Wall.Add(steady.Sub(c.anchor.Steady))
}

// SteadyAt is when a time of day will come, unless the wall clock steps.
func (c *clocks) SteadyAt(wall time.Time) time.Time { return c.After(wall.Sub(c.now.Wall)) }

// NotAfterNow pulls back the time of an event that a step of the clock has put in the future.
func (c *clocks) NotAfterNow(wall time.Time) time.Time {
	if wall.After(c.now.Wall) {
		return c.now.Wall
	}
	return wall
}

// Earliest ignores a time that is zero.
func Earliest(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

// Latest is the later of two times.
func Latest(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}
