//go:build !wasip1

package agentrt

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/limit"
)

// Env is what a step runs against. Only Briefcase is required.
type Env struct {
	Agent     string
	Peer      string
	Now       time.Time
	StepID    [24]byte
	Briefcase *Briefcase
	// Context supplies Step.Context, which is context.Background() if this is nil.
	Context func() context.Context
	// OutboxFull, if set, fails a step that sends to or spawns an agent for which it is true.
	OutboxFull func(agent string) bool
	// Spill lets such a step succeed if those are plain sends, and it sends to others too.
	Spill bool
	// TimersFull fails a step that sets a timer.
	TimersFull bool
	// Log takes the lines of Step.Log, and Use the requests of Step.Use.
	Log func(agent, text string)
	Use func(resource string, request []byte) ([]byte, error)
}

// Outcome is what a step did, beside its changes to the briefcase.
type Outcome struct {
	Reply   []byte
	Intents []Intent
	Timers  []TimerChange
	MoveTo  string
	Exit    bool
	// Checkpoint is nil unless the step asked for one.
	Checkpoint []byte
	// Traceparent is the one with which the step ended. It goes with the checkpoint,
	// and with a refusal of the move.
	Traceparent string
	// Rejected is set, alone, if the step failed in a way that trying again cannot cure:
	// with an error from [Reject], or a bad argument.
	Rejected bool
}

// TimerChange sets a timer, or cancels it if At is zero.
type TimerChange struct {
	Name        string
	At          time.Time
	Body        []byte
	Traceparent string
}

// Intent is a message to another agent, or the spawn of one.
type Intent struct {
	Agent string
	Body  []byte
	// Ask is set if the reply is wanted, and AskID is then the question's ID.
	Ask   bool
	AskID string
	// Spawn is nil for a message.
	Spawn       *Spec
	Traceparent string
}

// Run executes one step. If it fails, the briefcase is as it was, and the error is a
// [*fault.Error].
func Run(kind Kind, env Env, msg Message) (Outcome, error) {
	step := env.Briefcase.nextStep()
	step.env, step.outcome.Traceparent = env, msg.Traceparent
	step.run(kind, msg)
	if step.blocked != nil && !step.served {
		step.fail(step.blocked)
	}
	if size := env.Briefcase.Size(); size > limit.BriefcaseBytes && step.failure == nil {
		// Another step may make room, so this is no rejection.
		step.failure = fault.New(fault.TooLarge, "the step would grow the briefcase of agent %q to %d bytes, past the limit of %d MiB",
			env.Agent, size, limit.BriefcaseBytes>>20)
	}
	if step.failure == nil {
		return step.outcome, nil
	}
	for _, was := range slices.Backward(step.undo) {
		env.Briefcase.Set(was.folder, was.contents)
	}
	return Outcome{Rejected: step.rejected}, step.failure
}

// nextStep is blank. The steps of one draft share a Step, which spares an allocation for each.
func (b *Briefcase) nextStep() *stepState {
	if b.step == nil {
		b.step = &stepState{}
	}
	s := b.step
	if s.handle == nil {
		s.handle = &Step{s}
	} else {
		s.reset(s.handle)
	}
	return s
}

func (s *stepState) reset(handle *Step) {
	clear(s.undo)
	*s = stepState{handle: handle, undo: s.undo[:0]}
}

// Release empties a draft, so that [Briefcase.DraftOf] can use its memory again.
func (b *Briefcase) Release() {
	if s := b.step; s != nil && s.handle != nil {
		s.handle.state = nil
		s.reset(nil)
	}
	*b = Briefcase{step: b.step}
}

func (s *stepState) run(kind Kind, msg Message) {
	defer func() {
		if cause := recover(); cause != nil {
			s.fail(s.handlerFailed(fmt.Sprint("panic: ", cause)))
		}
	}()
	if err := kind(s.handle, msg); err != nil {
		s.rejected = s.rejected || IsRejected(err)
		s.fail(s.handlerFailed(err.Error()))
	}
}

func (s *stepState) handlerFailed(cause string) *fault.Error {
	return fault.New(fault.HandlerFailed, "agent %q: %s", s.env.Agent, readable(cause))
}
