package site

import (
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/directory/registry"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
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
	Modules Modules
	// Place is nil if the peer has none.
	Place Place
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

// Input is something that has happened to a site.
type Input interface{ apply(*Site) }

// Cancel brings a request's deadline forward to now.
type Cancel struct {
	Call uint64
	Name string
}

// Received is a frame from another site, or an announcement.
type Received struct {
	From  addmemory.Site
	Frame wire.Frame
}

// Link reports that a site is suspect, or that a new session with it has begun
// and earlier frames may have been lost. A site is alive until reported otherwise.
type Link struct {
	Site addmemory.Site
	Up   bool
}

// Roster is the whole membership after a change. It must be durable already.
type Roster struct{ Members []members.Member }

// Synced reports that the last Commit is durable.
type Synced struct{}

// Ran hands back a Run that has been executed.
type Ran struct{ Run *Run }

// Overran gives up on a Run whose handler has not returned within Limit. Step is
// the number of steps that it had finished. The run may go on, but must never be
// handed back.
type Overran struct {
	Run   *Run
	Step  int
	Limit time.Duration
}

// SetPhase changes how far the site is from serving as usual.
type SetPhase members.Phase

// Effects is what the driver must do next, in any order. The site has already
// held back whatever depends on a write that is not synced.
type Effects struct {
	// Commit is to be written atomically, in order, and synced; then step Synced.
	// There is no other commit until then, so later writes share the next sync.
	Commit []engine.Write
	engine.Outputs
	// Runs are to be executed away from the site, then stepped as Ran.
	Runs []*Run
	// Decided is the runs of protected agents that no takeover can now undo.
	Decided []*Run
	// Settlements are for the place.
	Settlements []Settlement
	// Wake is when, on the steady clock, to ask for effects again if nothing happens, or zero.
	Wake time.Time
}
