package site

import (
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/limit"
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
	Members []Member
	// Route is the mode of requests that name none.
	Route  router.Mode
	Inform InformMode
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
	Timing Timing
	// Bounds is limit.Standard if it is zero.
	Bounds limit.Bounds
	// RetryFor is how long a failing step is tried again if nobody waits for it.
	RetryFor time.Duration
	// Seed must be drawn afresh for each start: stream IDs come from it.
	Seed  [32]byte
	Store Store
}

// InformMode is when a host tells other sites where its agent is, beyond the
// acks that the directory needs.
type InformMode string

// The inform modes.
const (
	InformOff   InformMode = "off"
	InformLazy  InformMode = "lazy"
	InformEager InformMode = "eager"
)

// Member is a peer of the cluster, past or present.
type Member struct {
	Site addmemory.Site
	Name string
	// ID is the libp2p ID in text, which users may give for the name.
	ID     string
	Labels map[string]string
	Left   bool
}

// Store reads what commits have written. It must show every commit reported as
// Synced, and may show the one under way. The caller keeps the bytes it is given.
type Store interface {
	// Get returns nil if the key is absent.
	Get(key []byte) ([]byte, error)
	// Scan visits, in order, the keys that have the prefix and are not below
	// from, until visit returns false.
	Scan(prefix, from []byte, visit func(key, value []byte) bool) error
}

// Input is something that has happened to a site.
type Input interface{ apply(*Site) }

// Request is a local caller's request. It ends in exactly one Result. The caller
// may reuse it after Step.
type Request struct {
	// Call is the caller's own number for it, from 1 and below 1<<63.
	Call uint64
	Op   router.Op
	Name string
	// Deadline, on the steady clock, ends the wait with unavailable or outcome_unknown.
	Deadline time.Time
	Route    router.Mode
	Trace    bool

	// For OpDeliver, and Body for OpLaunch too. The site keeps Body. An Async message has its Result once it
	// is in the durable outbox. For OpSetAside, Key is the ID of the step, or empty for all that fail.
	Body  []byte
	Key   string
	Async bool
	// Traceparent has yet to be checked.
	Traceparent string
	// Resend is a dead letter to send again, in place of the fields above.
	Resend *wire.Letter
	// Delay puts off the step, and implies Async.
	Delay time.Duration
	// For OpSpawn and OpUpgrade. For OpDeliver, a Spec.Kind has the agent spawned if need be.
	Spec agentrt.Spec
	// For OpSpawn: this site is likely to go away, so it is the last choice for a backup.
	Transient bool
	// For OpMove: a peer's name or ID, or a label.
	To string
	// For OpRead; for OpTrim, which removes messages up to Read.After; and for
	// OpProgress, whose Reply is a report and which waits for more than Read.After steps.
	Read wire.Read

	// Recover restarts a protected agent from this site's replica, without a
	// majority. Op does not count.
	Recover bool
	// Keep stores a dead letter here, and Drop deletes the one with that ID. With
	// either, only Call and Deadline count.
	Keep *wire.Letter
	Drop string
}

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
type Roster struct{ Members []Member }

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

// Phase is how far a site is from serving as usual. It is an Input.
type Phase uint8

// The phases.
const (
	Serving Phase = iota
	// Draining moves every agent to other peers, and takes none.
	Draining
	// Leaving also takes no other work that would be lost with the site.
	Leaving
	// Stopping starts no more runs, and commits what is left at once.
	Stopping
)

// Effects is what the driver must do next, in any order. The site has already
// held back whatever depends on a write that is not synced.
type Effects struct {
	// Commit is to be written atomically, in order, and synced; then step Synced.
	// There is no other commit until then, so later writes share the next sync.
	Commit []Write
	Frames []Outgoing
	// Announcements go to every other member, as well as can be.
	Announcements []wire.Frame
	// Runs are to be executed away from the site, then stepped as Ran.
	Runs []*Run
	// Decided is the runs of protected agents that no takeover can now undo.
	Decided []*Run
	// Settlements are for the place.
	Settlements []Settlement
	Results     []Result
	// Wake is when, on the steady clock, to ask for effects again if nothing happens, or zero.
	Wake time.Time
}

// Write sets a key, or deletes it if Value is nil.
type Write struct{ Key, Value []byte }

// Outgoing is a frame for another site. It is immutable, and may be lost.
type Outgoing struct {
	To    addmemory.Site
	Frame wire.Frame
}

// Result ends a Request.
type Result struct {
	Call  uint64
	Fault *fault.Error
	// Reply, and the bodies in Page, may be shared: copy before changing them.
	Reply []byte
	Host  addmemory.Site
	Hops  int
	Path  []addmemory.Site
	// Agent answers OpSpawn, OpMove, OpUpgrade, OpLocate and Recover.
	Agent *wire.Info
	// Page answers OpRead.
	Page *wire.Page
}
