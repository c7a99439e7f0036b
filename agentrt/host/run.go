package host

import (
	"context"
	"crypto/sha256"
	"sync/atomic"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/agentrt/code"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/journey"
	"github.com/fpnode/fpnode/internal/kinds"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
	"github.com/fpnode/fpnode/router/stream"
)

// Run is a series of one agent's steps, to be executed away from the site. They
// work on a draft, so nothing changes until the site takes the run back.
// Then only its name, stay, level and Applied are left. Two turns after that, or after the run is
// decided, it is reused for other steps.
type Run struct {
	// Agent and Stay say whose steps they are.
	Agent string
	Stay  addmemory.Counter
	// Protect says when they count as committed.
	Protect agentrt.Protection
	// agent is for the site alone.
	agent *Agent

	kind   string
	code   code.Code
	env    agentrt.Env
	draft  *agentrt.Briefcase
	keys   *stream.Keys
	self   members.Member
	bounds *limit.Bounds
	use    placeUse
	// placeFunc is usePlace, bound once.
	placeFunc func(resource string, request []byte) ([]byte, error)
	// traveller is set if the agent has an itinerary, and lettersFull if the site has no
	// room for more.
	traveller, lettersFull bool
	// A run has either timers or batches, and takes no more than so many steps of them.
	timers  []*timer
	batches []*router.Batch
	steps   int
	forced  forcedFailure
	room    room
	// abandoned is set by the site, which the handler may have outlasted.
	abandoned atomic.Bool
	applied   bool
	// finished counts the batches of which no step is left.
	finished int

	results []router.Result
	newKeys stream.Keys
	intents []agentrt.Intent
	// changes is to the timers, in order, and changed their names.
	changes []timer
	changed map[string]bool
	// moveTo and traceparent are the last step's.
	moveTo, traceparent string
	exit, checkpoint    bool
	bytes               int
	// curable is set if the handler's last failure may pass. retry is set if that was the
	// last step's, and nobody waits for it.
	curable bool
	retry   *wire.Failure
}

// forcedFailure is a step that fails without being run, since its handler did not return
// or has killed its hosts.
type forcedFailure struct {
	step  stream.StepID
	cause *fault.Error
}

// Applied reports whether the site has taken the run back. It puts that off while its
// next commit is full.
func (r *Run) Applied() bool { return r.applied }

// Failed reports whether the latest step has, which it can after its handler has returned nil.
func (r *Run) Failed() bool { return r.results[len(r.results)-1].Fault != nil }

// Execute runs one step, and then the others for as long as more says so. It
// calls more once between any two steps. stepContext, which may be nil, supplies Step.Context.
func (r *Run) Execute(stepContext func() context.Context, more func() bool) {
	r.env.Context = stepContext
	for _, t := range r.timers {
		if !r.record(r.fire(t)) || !more() {
			return
		}
	}
	for _, b := range r.batches {
		for i := range b.Messages {
			result := r.step(b, &b.Messages[i])
			result.Seq = b.Messages[i].Seq
			if !r.record(result) || !more() {
				return
			}
		}
	}
}

// record reports whether the run may go on.
func (r *Run) record(result router.Result) bool {
	r.results = append(r.results, result)
	r.bytes += len(result.Reply)
	switch {
	case len(r.results) == r.steps || r.bytes >= limit.RunBytes:
		return false
	case max(len(r.intents), len(r.changes)) >= min(limit.StepIntents, r.bounds.OutboxMessages):
		return false
	case r.retry != nil || r.isForced():
		// Only one forced failure is remembered, so it must commit before another.
		return false
	default:
		// Each of these must commit, or be carried out, before the next step.
		return !r.exit && !r.checkpoint && r.moveTo == "" && r.use.tx == ""
	}
}

// isForced reports whether the step under way must fail.
func (r *Run) isForced() bool { return r.env.StepID == r.forced.step }

// step runs that of a message.
func (r *Run) step(b *router.Batch, m *router.Message) router.Result {
	r.env.StepID = r.messageID(b, m)
	var digest [sha256.Size]byte
	keyed := m.Key != "" && !m.Op.Notice()
	if keyed {
		digest = sha256.Sum256(m.Body)
		if result, settled := r.recall(m, digest); settled {
			return result
		}
	}
	if err := r.takeRoom(m); err != nil {
		return router.Result{Fault: err}
	}
	if result, handled := r.journeyStep(m); handled {
		return result
	}
	var msg agentrt.Message
	kind, err := r.handler(b, m, &msg)
	var reply []byte
	switch {
	case err != nil:
	case m.Due != 0 && !m.Op.Notice():
		err = r.putOff(b, m)
	default:
		reply, err = r.handle(kind, &msg, m.Durable || m.Op.Notice())
	}
	if err != nil {
		return router.Result{Fault: err}
	}
	if keyed {
		r.newKeys.Set(m.Key, stream.Keyed{Digest: digest, Reply: reply, At: r.env.Now})
	}
	// Nobody reads the reply to a durable message, unless it was asked for.
	if m.Durable && m.Op != router.OpAsk {
		return router.Result{}
	}
	return router.Result{Reply: reply}
}

// recall answers a message whose idempotency key has been seen, or cannot be kept.
func (r *Run) recall(m *router.Message, digest [sha256.Size]byte) (_ router.Result, settled bool) {
	keyed, seen := r.newKeys.Get(m.Key)
	if !seen {
		keyed, seen = r.keys.Get(m.Key)
	}
	switch {
	case !seen && !r.keys.Admits(r.env.Now, len(r.newKeys.All()), r.bounds):
		return router.Result{Fault: r.overloaded(m, fault.New(fault.Overloaded,
			"agent %q has its limit of %d idempotency keys, all from the last %v; try again shortly", r.Agent, r.bounds.Keys, limit.KeyGuard))}, true
	case !seen || keyed.Void:
		return router.Result{}, false
	case keyed.Digest != digest:
		return router.Result{Fault: fault.New(fault.Invalid, "the idempotency key %q was used with another body; choose a new key", m.Key)}, true
	}
	return router.Result{Reply: keyed.Reply, ReplyDropped: keyed.ReplyDropped}, true
}

// overloaded fails a message for which the agent has no room now.
func (r *Run) overloaded(m *router.Message, cause *fault.Error) *fault.Error {
	if m.Durable {
		r.retry = &wire.Failure{Reason: cause.Error()}
	}
	return cause
}

// handler is the code that handles a message. It fills in what that is given.
func (r *Run) handler(b *router.Batch, m *router.Message, msg *agentrt.Message) (agentrt.Kind, *fault.Error) {
	msg.From, msg.Body, msg.Traceparent = b.From, m.Body, m.Traceparent
	switch {
	case m.Op == router.OpTrim:
		trim, err := mailboxRequest(r.Agent, r.kind, r.env.Briefcase, m)
		if err != nil {
			return nil, err
		}
		return kinds.TrimMail(trim.After), nil
	case m.Op.Notice():
		msg.Type = noticeTypes[m.Op]
	}
	if m.Fault != nil {
		msg.Err = m.Fault
	}
	if p := m.Provenance; p != nil {
		msg.AskID = p.AskID
		if p.From != "" {
			msg.From, msg.Type = p.From, agentrt.MessageType(p.Type)
		}
	}
	return r.code.Kind, nil
}

// handle runs a handler, and keeps what it did. unattended is set if nobody waits for it.
func (r *Run) handle(kind agentrt.Kind, msg *agentrt.Message, unattended bool) ([]byte, *fault.Error) {
	var outcome agentrt.Outcome
	err := r.try(kind, msg, &outcome)
	switch {
	case err == nil || msg.Type == agentrt.Checkpoint:
	case msg.Type == agentrt.Recovery:
		// Nothing else can run before a recovery action, so there is nothing to pause for.
		for attempt := 1; attempt < limit.Attempts && err != nil && r.curable && !r.abandoned.Load(); attempt++ {
			err = r.try(kind, msg, &outcome)
		}
	case unattended:
		// Nothing else holds back the letters that timers and notices would make.
		noRoom := r.lettersFull && msg.Type != agentrt.Request && !r.isForced()
		if r.curable || noRoom {
			r.retry = &wire.Failure{Type: msg.Type, From: msg.From, Reason: err.Error()}
		}
	}
	r.keep(&outcome)
	return outcome.Reply, err
}

func (r *Run) try(kind agentrt.Kind, msg *agentrt.Message, outcome *agentrt.Outcome) (err *fault.Error) {
	r.curable = false
	if r.traveller {
		*outcome, err = journey.Handle(journeyHost{r, kind}, r.env, *msg)
		return err
	}
	return r.attempt(kind, &r.env, msg, outcome)
}

// attempt runs the agent's own code, and fills in the outcome. kind is nil if that is missing.
func (r *Run) attempt(kind agentrt.Kind, env *agentrt.Env, msg *agentrt.Message, outcome *agentrt.Outcome) *fault.Error {
	r.use.step, r.use.busy = env.StepID, false
	switch {
	case r.isForced():
		return r.forced.cause
	case kind == nil:
		r.curable = true
		return fault.New(fault.UnknownKind,
			"agent %q cannot run where it is, so restart that peer with its kind, or move it: %s", r.Agent, r.code.Err.Detail)
	}
	var err error
	if *outcome, err = agentrt.Run(kind, *env, *msg); err == nil {
		return nil
	}
	r.use.undo()
	r.curable = !outcome.Rejected
	return fault.Of(err)
}

// keep adds a step's outcome to the run's.
func (r *Run) keep(outcome *agentrt.Outcome) {
	r.intents = append(r.intents, outcome.Intents...)
	for _, intent := range outcome.Intents {
		r.bytes += len(intent.Body)
	}
	for _, change := range outcome.Timers {
		r.changeTimer(change.Name, wire.Timer{At: change.At, Body: change.Body, Traceparent: change.Traceparent})
	}
	r.checkpoint = outcome.Checkpoint != nil
	if r.checkpoint {
		r.changeTimer(checkpointTimer, wire.Timer{At: engine.Always, Body: outcome.Checkpoint, Traceparent: outcome.Traceparent})
	}
	r.moveTo, r.traceparent, r.exit = outcome.MoveTo, outcome.Traceparent, outcome.Exit
}

// batchOf is that of one of the run's steps, or nil for a timer.
func (r *Run) batchOf(step int) *router.Batch {
	for _, b := range r.batches {
		if step < len(b.Messages) {
			return b
		}
		step -= len(b.Messages)
	}
	return nil
}
