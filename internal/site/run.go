package site

import (
	"crypto/sha256"
	"errors"
	"sync/atomic"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/delivery"
	"github.com/fpnode/fpnode/internal/journey"
	"github.com/fpnode/fpnode/internal/kinds"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/wire"
)

// Run is a series of one agent's steps, to be executed away from the site. They
// work on a draft, so nothing changes until the site takes the run back.
type Run struct {
	// Agent and Stay say whose steps they are.
	Agent string
	Stay  addmemory.Counter
	// agent is for the site alone.
	agent *agent

	kindName       string
	kind, recovery agentrt.Kind
	// missing says why kind is nil.
	missing *fault.Error
	env     agentrt.Env
	keys    *delivery.Keys
	// self is the site, and traveller is set if the agent has an itinerary.
	self      Member
	traveller bool
	visit     visit
	// A run has either timers or batches.
	timers  []*timer
	batches []*delivery.Batch
	overran overrun
	// abandoned is set by the site, which the handler may have outlasted.
	abandoned atomic.Bool
	// room is how many more intents the outbox can take.
	room int

	results []delivery.Result
	newKeys delivery.Keys
	intents []agentrt.Intent
	// changes is to the timers, in order, and changed their names.
	changes []timer
	changed map[string]bool
	// moveTo and traceparent are the last step's.
	moveTo, traceparent string
	exit, checkpoint    bool
	bytes               int
}

// Execute runs one step, and then the others for as long as more says so. It
// calls more once between any two steps.
func (r *Run) Execute(more func() bool) {
	for _, t := range r.timers {
		if !r.record(r.fire(t)) || !more() {
			return
		}
	}
	for _, b := range r.batches {
		for i := range b.Messages {
			result := r.step(b, &b.Messages[i])
			if result.Seq = b.Messages[i].Seq; !r.record(result) || !more() {
				return
			}
		}
	}
}

// record reports whether the run may go on.
func (r *Run) record(result delivery.Result) bool {
	r.results = append(r.results, result)
	r.bytes += len(result.Reply)
	full := r.bytes >= limit.RunBytes || len(r.intents) > 0 && len(r.intents) >= r.room || len(r.changes) >= limit.StepIntents
	// Only one overrun is remembered, so its failure must commit before another.
	return !r.exit && !r.checkpoint && r.moveTo == "" && r.visit.tx == "" && !full && r.env.StepID != r.overran.step
}

// handle runs a handler, and keeps what it did. One that fails with nobody
// waiting is tried again at once, which keeps the stream's order.
func (r *Run) handle(kind agentrt.Kind, msg agentrt.Message, unattended bool) ([]byte, *fault.Error) {
	outcome, err := r.try(kind, msg)
	for attempt := 1; unattended && err != nil && err.Code == fault.HandlerFailed && attempt < limit.Attempts && !r.abandoned.Load(); attempt++ {
		outcome, err = r.try(kind, msg)
	}
	r.keep(&outcome)
	return outcome.Reply, err
}

func (r *Run) try(kind agentrt.Kind, msg agentrt.Message) (agentrt.Outcome, *fault.Error) {
	if r.traveller {
		return journey.Handle(guide{r, kind}, r.env, msg)
	}
	return r.attempt(kind, &r.env, msg)
}

// attempt runs the agent's own code. kind is nil if that is missing.
func (r *Run) attempt(kind agentrt.Kind, env *agentrt.Env, msg agentrt.Message) (agentrt.Outcome, *fault.Error) {
	r.visit.step, r.visit.busy = env.StepID, false
	switch {
	case r.env.StepID == r.overran.step:
		return agentrt.Outcome{}, fault.New(fault.HandlerFailed, "agent %q: the handler did not return within %v", r.env.Agent, r.overran.limit)
	case kind == nil:
		return agentrt.Outcome{}, r.noKind()
	}
	outcome, err := agentrt.Run(kind, *env, msg)
	if err == nil {
		return outcome, nil
	}
	r.visit.undo()
	failure, _ := errors.AsType[*fault.Error](err)
	return outcome, failure
}

// keep adds a step's outcome to the run's.
func (r *Run) keep(outcome *agentrt.Outcome) {
	r.intents = append(r.intents, outcome.Intents...)
	for _, intent := range outcome.Intents {
		r.bytes += len(intent.Body)
	}
	for _, change := range outcome.Timers {
		r.change(change.Name, wire.Timer{At: change.At, Body: change.Body, Traceparent: change.Traceparent})
	}
	if r.checkpoint = outcome.Checkpoint != nil; r.checkpoint {
		r.change(checkpointTimer, wire.Timer{At: always, Body: outcome.Checkpoint, Traceparent: outcome.Traceparent})
	}
	r.moveTo, r.traceparent, r.exit = outcome.MoveTo, outcome.Traceparent, outcome.Exit
}

func (r *Run) step(b *delivery.Batch, m *delivery.Message) delivery.Result {
	var digest [sha256.Size]byte
	keyed := m.Key != "" && !m.Op.Notice()
	if keyed {
		digest = sha256.Sum256(m.Body)
		if result, seen := r.recall(m.Key, digest); seen {
			return result
		}
	}
	r.env.StepID = r.messageID(b, m)
	if m.Op == delivery.OpLaunch || m.Op == delivery.OpWatch {
		return r.travel(m)
	}
	kind, msg, err := r.handler(b, m)
	if err != nil {
		return delivery.Result{Fault: err}
	}
	var reply []byte
	if m.Due != 0 {
		err = r.putOff(b.From, m)
	} else {
		reply, err = r.handle(kind, msg, m.Durable || m.Op.Notice())
	}
	if err != nil {
		return delivery.Result{Fault: err}
	}
	if keyed {
		r.newKeys.Add(m.Key, delivery.Keyed{Digest: digest, Reply: reply, At: r.env.Now})
	}
	// Nobody reads the reply to a durable message, unless it was asked for.
	if m.Durable && m.Op != delivery.OpAsk {
		return delivery.Result{}
	}
	return delivery.Result{Reply: reply}
}

// recall answers a message whose idempotency key has been seen.
func (r *Run) recall(key string, digest [sha256.Size]byte) (delivery.Result, bool) {
	keyed, seen := r.keys.Get(key)
	if !seen {
		keyed, seen = r.newKeys.Get(key)
	}
	if seen && keyed.Digest != digest {
		return delivery.Result{Fault: fault.New(fault.Invalid, "the idempotency key %q was used with another body; choose a new key", key)}, true
	}
	return delivery.Result{Reply: keyed.Reply}, seen
}

var noticeTypes = map[delivery.Op]agentrt.MessageType{
	delivery.OpAnswer:       agentrt.Answer,
	delivery.OpSendRefused:  agentrt.SendRefused,
	delivery.OpSpawnRefused: agentrt.SpawnRefused,
	delivery.OpMoveRefused:  agentrt.MoveRefused,
}

func (r *Run) handler(b *delivery.Batch, m *delivery.Message) (agentrt.Kind, agentrt.Message, *fault.Error) {
	msg := agentrt.Message{From: b.From, Body: m.Body, Traceparent: m.Traceparent}
	switch {
	case m.Op == delivery.OpTrim:
		trim, err := mailboxRequest(r.env.Agent, r.kindName, m)
		if err != nil {
			return nil, msg, err
		}
		return kinds.TrimMail(trim.After), msg, nil
	case m.Op.Notice():
		if msg.Type = noticeTypes[m.Op]; m.Fault != nil {
			msg.Err = m.Fault
		}
	}
	return r.kind, msg, nil
}

func (r *Run) noKind() *fault.Error {
	return fault.New(fault.UnknownKind, "agent %q cannot run where it is, so restart that peer with its kind, or move it: %s", r.env.Agent, r.missing.Detail)
}
