// Package fault names the ways in which a request can fail. The same codes
// reach a Go caller, an agent whose intent was refused, and an HTTP client:
//
//	if errors.Is(err, fault.OutcomeUnknown) {
//		// Retry with the same idempotency key.
//	}
package fault

import (
	"errors"
	"fmt"
)

// Code is a class of failure. Its text is the "code" field of the HTTP API.
type Code string

// The codes. Unless one says otherwise, the request had no effect.
const (
	Invalid       Code = "invalid"
	UnknownKind   Code = "unknown_kind"
	UnknownPeer   Code = "unknown_peer"
	Unauthorized  Code = "unauthorized"
	UnknownAgent  Code = "unknown_agent"
	NotFound      Code = "not_found"
	NameTaken     Code = "name_taken"
	MoveRefused   Code = "move_refused"
	Conflict      Code = "conflict"
	TooLarge      Code = "too_large"
	HandlerFailed Code = "handler_failed"
	Overloaded    Code = "overloaded"
	Unavailable   Code = "unavailable"

	// DiskFull means that a peer's disk is nearly full, so it takes no new data until there is room.
	DiskFull Code = "disk_full"
	// AgentLost means that the agent's state died with its host.
	AgentLost Code = "agent_lost"
	// OutcomeUnknown means that the request may have taken effect, or may yet.
	OutcomeUnknown Code = "outcome_unknown"
)

func (c Code) Error() string { return string(c) }

// Error is a failure with its cause and, where there is one, the remedy.
type Error struct {
	Code   Code
	Detail string
}

// New formats a failure of the given class.
func New(code Code, format string, args ...any) *Error {
	return &Error{Code: code, Detail: fmt.Sprintf(format, args...)}
}

func (e *Error) Error() string { return string(e.Code) + ": " + e.Detail }

// Unwrap lets errors.Is match the code.
func (e *Error) Unwrap() error { return e.Code }

// Of finds the Error in err. An error without a code is Invalid, and nil gives nil.
func Of(err error) *Error {
	if failure, coded := errors.AsType[*Error](err); coded || err == nil {
		return failure
	}
	return &Error{Code: Invalid, Detail: err.Error()}
}
