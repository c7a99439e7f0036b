package host

import (
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/agentrt/code"
	"github.com/fpnode/fpnode/agentrt/migrate"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/letters"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/internal/spare"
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
	// Captures is nil if nobody can look inside the agents.
	Captures Captures
	// Log takes the lines of Step.Log, wherever runs are executed. It may be nil.
	Log func(agent, text string)
	// Restored is the site's wire.State.Restored.
	Restored uint64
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
	spare       spare.List[Run]
	spareDrafts spare.List[agentrt.Briefcase]
	isolation   isolation
	// promised is the room on the disk that the runs under way may take.
	promised int64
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

// release empties a run that has been applied, while its memory is in the processor's cache.
func (h *Host) release(r *Run) {
	for _, b := range r.batches[:r.finished] {
		h.parts.Engine.Spares.KeepBatch(b)
	}
	r.draft.Release()
	h.spareDrafts.Put(r.draft, spareRuns)
	*r = Run{Agent: r.Agent, Stay: r.Stay, Protect: r.Protect, applied: true, placeFunc: r.placeFunc, batches: engine.Reuse(r.batches)}
}

func (h *Host) recycle(runs []*Run) {
	for _, r := range runs {
		h.spare.Put(r, spareRuns)
	}
}

func (h *Host) blankRun() *Run {
	r := h.spare.Take()
	if r.placeFunc == nil {
		r.placeFunc = r.usePlace
	}
	r.draft, r.applied = h.spareDrafts.Take(), false
	return r
}

// Depths is that of all the agents.
func (h *Host) Depths() Depths { return h.depths }
