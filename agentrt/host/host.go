package host

import (
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/agentrt/code"
	"github.com/fpnode/fpnode/agentrt/migrate"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/letters"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/router"
	"github.com/fpnode/fpnode/router/sender"
)

// Config is how a site runs its agents.
type Config struct {
	// Route is the mode of the agents' messages.
	Route router.Mode
	// RetryFor is how long a failing step is tried again if nobody waits for it.
	RetryFor time.Duration
	// Place is nil if the peer has none.
	Place Place
	// Log takes the lines of Step.Log, wherever runs are executed. It may be nil.
	Log func(agent, text string)
}

// Parts is the parts of a site that a host uses.
type Parts struct {
	Engine   *engine.Engine
	Roster   *members.Roster
	Letters  *letters.Store
	Code     *code.Library
	Senders  *sender.Senders
	Migrator *migrate.Migrator
}

// Host is what the agents at one site share.
type Host struct {
	cfg   Config
	parts Parts

	// serial numbers the runs.
	serial uint64
	// taken is what the driver was last given.
	runs, taken Runs
	spare       []*Run
	isolation   isolation
	// failing is the agents in memory that have a step to try again.
	failing failingAgents
	depths  Depths
}

// Runs is the work that a host has for its driver.
type Runs struct {
	// Ready is to be executed away from the site, and then handed back.
	Ready []*Run
	// Decided is the runs of protected agents that no takeover can now undo.
	Decided []*Run
	// applied is the other runs that are done with.
	applied []*Run
}

// Depths counts the messages in agents' queues.
type Depths struct{ Inboxes, Outboxes int }

// New is for a site that has just started.
func New(parts Parts, cfg Config) *Host {
	return &Host{cfg: cfg, parts: parts, isolation: isolation{engine: parts.Engine}}
}

// TakeRuns is valid until the next call.
func (h *Host) TakeRuns() Runs {
	spent := h.taken
	h.taken = h.runs
	h.recycle(spent.Decided)
	h.recycle(spent.applied)
	h.runs = Runs{engine.Reuse(spent.Ready), engine.Reuse(spent.Decided), engine.Reuse(spent.applied)}
	return h.taken
}

// spareRuns bounds those that are kept for reuse. With many agents each message has a run,
// which would be most of what it allocates.
const spareRuns = 4096

func (h *Host) recycle(runs []*Run) {
	for _, r := range runs[:min(len(runs), spareRuns-len(h.spare))] {
		for _, b := range r.batches[:r.finished] {
			h.parts.Engine.Spares.KeepBatch(b)
		}
		r.draft.Release()
		*r = Run{draft: r.draft, placeFunc: r.placeFunc, batches: engine.Reuse(r.batches)}
		h.spare = append(h.spare, r)
	}
}

func (h *Host) blankRun() (r *Run) {
	if last := len(h.spare) - 1; last >= 0 {
		r, h.spare[last], h.spare = h.spare[last], nil, h.spare[:last]
		return r
	}
	r = &Run{draft: &agentrt.Briefcase{}}
	r.placeFunc = r.usePlace
	return r
}

// Depths is that of all the agents.
func (h *Host) Depths() Depths { return h.depths }
