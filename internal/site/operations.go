package site

import (
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/agentrt/host"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
)

// Request is a local caller's request. It is an Input, and ends in exactly one result.
// The site may change Name. The caller may reuse it, and its Send, after Step.
type Request struct {
	// Call is the caller's own number for it, from 1 and below engine.OwnCalls.
	Call uint64
	// Name is the agent's. The operations on dead letters have none.
	Name string
	// Deadline, on the steady clock, ends the wait with unavailable or outcome_unknown.
	Deadline time.Time
	Op       Operation
}

// Operation is what a request asks for. A Send is given by pointer, and the others by value.
type Operation interface {
	start(*Site, *Request) error
}

// Operations that change an agent.
type (
	// Send is a message for its handler. The site keeps Body.
	Send struct {
		Body []byte
		// Key is the idempotency key, if any.
		Key string
		// Async has the result come once the message is in the durable outbox.
		Async bool
		// Delay puts off the step, and implies Async.
		Delay time.Duration
		// Spawn, if it has a kind, is the agent to start should there be none.
		Spawn agentrt.Spec
		// Route overrides Config.Route, and Trace has the result list the path.
		Route router.Mode
		Trace bool
		// Traceparent has yet to be checked.
		Traceparent string
	}
	// Resend is an asynchronous Send of a dead letter.
	Resend struct{ Letter *wire.Letter }
	// Spawn starts it.
	Spawn struct {
		Spec agentrt.Spec
		// Transient is set if this site is likely to go away. It is then the last choice for a backup.
		Transient bool
	}
	// Import starts it here, with state. The site keeps all that it is given.
	Import host.Import
	// Move takes it to a peer, given by name, ID or label.
	Move struct{ To string }
	// Upgrade gives it other code.
	Upgrade struct{ Kind string }
	// Protect gives it the level of a spec, of which the kind and the place are not used.
	Protect struct{ Spec agentrt.Spec }
	// Stop ends it. If its kind is Unless, that fails with fault.Conflict instead.
	Stop struct{ Unless string }
	// SetAside ends the retries of a step, given by its ID, or of all that fail.
	SetAside struct{ Step string }
	// Trim removes a mailbox's messages up to a position.
	Trim struct{ Through uint64 }
	// Launch starts its journey.
	Launch struct{ Plan []byte }
	// Recover restarts it from this site's replica, without a majority.
	Recover struct{}
)

// Operations that change nothing.
type (
	// Locate describes an agent.
	Locate struct{}
	// Read gives a page of a mailbox.
	Read wire.Read
	// Capture has its host keep a moment of it, and replies with that moment's number.
	Capture wire.Capture
	// Progress replies with a journey's report. With Wait, it waits for more than After steps.
	Progress struct {
		After uint64
		Wait  bool
	}
)

// Operations on this site's dead letters.
type (
	// KeepLetter stores one.
	KeepLetter struct{ Letter *wire.Letter }
	// DropLetter deletes one.
	DropLetter struct{ ID string }
)

// Delivers reports whether the request is a message for an agent's handler.
func (r *Request) Delivers() bool {
	switch r.Op.(type) {
	case *Send, Resend:
		return true
	}
	return false
}

// IsQuery reports whether the request changes nothing.
func (r *Request) IsQuery() bool {
	switch r.Op.(type) {
	case Locate, Read, Capture, Progress:
		return true
	}
	return false
}

// Size is the bytes that the request carries.
func (r *Request) Size() int {
	switch op := r.Op.(type) {
	case *Send:
		return len(op.Body) + len(op.Key)
	case Resend:
		return len(op.Letter.Body)
	case Launch:
		return len(op.Plan)
	}
	return 0
}

// clone is for keeping a request after Step.
func (r *Request) clone() *Request {
	kept := *r
	if send, isSend := r.Op.(*Send); isSend {
		kept.Op = new(*send)
	}
	return &kept
}
