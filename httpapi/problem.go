package httpapi

import (
	"encoding/json"
	"errors"
	"net/http"

	"github.com/fpnode/fpnode/fault"
)

const problemType = "application/problem+json"

// problem is an error as RFC 9457 lays it out, with our code added.
type problem struct {
	Title  string     `json:"title"`
	Status int        `json:"status"`
	Code   fault.Code `json:"code"`
	Detail string     `json:"detail"`
}

var statuses = map[fault.Code]int{
	fault.Invalid:        http.StatusBadRequest,
	fault.UnknownKind:    http.StatusBadRequest,
	fault.UnknownPeer:    http.StatusBadRequest,
	fault.Unauthorized:   http.StatusUnauthorized,
	fault.UnknownAgent:   http.StatusNotFound,
	fault.NotFound:       http.StatusNotFound,
	fault.NameTaken:      http.StatusConflict,
	fault.MoveRefused:    http.StatusConflict,
	fault.Conflict:       http.StatusConflict,
	fault.AgentLost:      http.StatusGone,
	fault.TooLarge:       http.StatusRequestEntityTooLarge,
	fault.HandlerFailed:  http.StatusUnprocessableEntity,
	fault.Overloaded:     http.StatusTooManyRequests,
	fault.Unavailable:    http.StatusServiceUnavailable,
	fault.DiskFull:       http.StatusInsufficientStorage,
	fault.OutcomeUnknown: http.StatusGatewayTimeout,
}

func newProblem(err error) problem {
	failure, classified := errors.AsType[*fault.Error](err)
	if !classified || statuses[failure.Code] == 0 {
		// Of an error that we do not know, we cannot promise that nothing happened.
		failure = &fault.Error{Code: fault.OutcomeUnknown, Detail: err.Error()}
	}
	return problem{Code: failure.Code, Detail: failure.Detail}.as(statuses[failure.Code])
}

func (p problem) as(status int) problem {
	p.Status, p.Title = status, http.StatusText(status)
	return p
}

func (p problem) encode() []byte {
	body, _ := json.Marshal(p) // Strings and numbers always encode.
	return body
}
