//go:build !wasip1

package agentrt

import (
	"math/rand/v2"
	"strings"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/traceparent"
)

// Rand returns random numbers that are the same in every run of this step. Anyone
// who knows the step's ID can predict them.
func (step *Step) Rand() *rand.Rand {
	s := step.live()
	if s.random == nil {
		var seed [32]byte
		copy(seed[:], s.env.StepID[:])
		s.random = rand.New(rand.NewChaCha8(seed))
	}
	return s.random
}

// Log writes a line to the host's log at once, whether or not the step commits.
// Lines past a step's limit are dropped, and a long one is cut.
func (step *Step) Log(text string) {
	s := step.live()
	if s.logged++; s.env.Log != nil && s.logged <= limit.StepLogs {
		s.env.Log(s.env.Agent, readable(text))
	}
}

// Use runs a request against a resource of the peer on which the step runs, and
// returns its reply. The resource holds its changes until the step is decided, and
// undoes them if the step does not commit.
func (step *Step) Use(resource string, request []byte) ([]byte, error) {
	s := step.live()
	if s.env.Use == nil {
		return nil, fault.New(fault.NotFound, "peer %s has no resource %.64q", s.env.Peer, resource)
	}
	if !s.fits("request", request) || !s.affords(request) {
		return nil, s.failure
	}
	return s.env.Use(resource, clone(request))
}

// SetTraceparent replaces the W3C traceparent that goes with what the step sends,
// spawns and sets from here on, which is at first the message's own. A handler that
// records a span calls it with that span's. The empty text ends the trace.
func (step *Step) SetTraceparent(text string) {
	s := step.live()
	checked, err := traceparent.Check(text)
	if err != nil {
		s.fail(err)
	}
	s.outcome.Traceparent = checked
}

func readable(text string) string {
	return strings.ToValidUTF8(text[:min(len(text), limit.DetailBytes)], "\uFFFD")
}

// Err is the failure that a bad argument or a limit has already doomed this step
// to, or nil. A handler with much left to do can stop early.
func (step *Step) Err() error {
	s := step.live()
	if s.failure == nil {
		return nil
	}
	return s.failure
}
