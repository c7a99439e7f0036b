//go:build !wasip1

package agentrt

import (
	"context"
	"encoding/hex"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/limit"
)

// Step is one run of a handler. Its methods return no errors: a bad argument or
// a limit passed fails the whole step, with the cause, when the handler returns.
// They copy the bytes that they are given. A Step is for one goroutine, and has no
// effect once its handler has returned.
type Step struct{ state *stepState }

// live keeps a Step that its handler has kept away from the agent that has its state now.
func (step *Step) live() *stepState {
	if step.state == nil {
		return &stepState{env: Env{Briefcase: &Briefcase{}}}
	}
	return step.state
}

// stepState is reused, from one agent to the next.
type stepState struct {
	// handle is what the handlers are given.
	handle *Step
	// blocked is set once it has sent to a full receiver, and served once to another.
	blocked *fault.Error
	served  bool

	env         Env
	outcome     Outcome
	undo        []folderContents
	intents     int
	intentBytes int
	asks        int
	logged      int
	random      *rand.Rand
	failure     *fault.Error
	rejected    bool
}

// Name is the agent's name.
func (step *Step) Name() string { return step.live().env.Agent }

// Peer is the name of the peer on which the step runs.
func (step *Step) Peer() string { return step.live().env.Peer }

// Now is the host's time when the step was scheduled.
func (step *Step) Now() time.Time { return step.live().env.Now }

// ID is the same for every run of this step, and differs for every other step
// of every agent. Use it as the idempotency key of an effect outside the agent.
// A retry is the same step if it has the same idempotency key. A recovery action is one step until it commits,
// however many hosts run it.
func (step *Step) ID() string { return hex.EncodeToString(step.live().env.StepID[:]) }

// Context ends when the step's time is up. Pass it to whatever the handler waits
// for. In a WebAssembly module it never ends, since the guest is stopped instead.
func (step *Step) Context() context.Context {
	s := step.live()
	if s.env.Context == nil {
		return context.Background()
	}
	return s.env.Context()
}

// Get returns a copy of a folder's contents, or nil if there is no such folder.
func (step *Step) Get(folder string) []byte {
	if contents := Peek(step, folder); contents != nil {
		return clone(contents)
	}
	return nil
}

// Peek is [Step.Get] without the copy, for the host of a module, which makes its own.
// The contents must not be changed.
func Peek(step *Step, folder string) []byte {
	briefcase := step.live().env.Briefcase
	contents := briefcase.Get(folder)
	if contents == nil || reserved(folder) {
		briefcase.mustBeReadable()
		return nil
	}
	return contents
}

// Folders lists the names of the agent's folders, sorted.
func (step *Step) Folders() []string {
	briefcase := step.live().env.Briefcase
	names := briefcase.Folders()
	briefcase.mustBeReadable()
	return slices.DeleteFunc(names, reserved)
}

// Put stores contents in a folder. Only the folders that a step changes are
// written, so keep state that changes apart in folders of its own.
func (step *Step) Put(folder string, contents []byte) {
	s := step.live()
	if len(folder) > limit.FolderNameBytes {
		s.fail(fault.New(fault.TooLarge, "a folder's name has at most %d bytes, not %d", limit.FolderNameBytes, len(folder)))
		return
	}
	if reserved(folder) {
		s.fail(fault.New(fault.Invalid, "a folder's name cannot begin with a zero byte"))
		return
	}
	s.set(folder, clone(contents))
}

// Delete removes a folder, if it is there.
func (step *Step) Delete(folder string) {
	s := step.live()
	if s.env.Briefcase.Get(folder) != nil && !reserved(folder) {
		s.set(folder, nil)
	}
}

func (s *stepState) set(folder string, contents []byte) {
	was := s.env.Briefcase.Get(folder)
	s.undo = append(s.undo, folderContents{folder, was})
	s.env.Briefcase.replace(folder, was, contents)
}

// Reply sets what the sender gets with its receipt. The last call counts.
func (step *Step) Reply(body []byte) {
	s := step.live()
	if s.fits("reply", body) {
		s.outcome.Reply = clone(body)
	}
}

// Send delivers body to the named agent, once, and in order with this agent's
// other messages to it. If that fails, this agent gets a SendRefused message.
func (step *Step) Send(to string, body []byte) { step.live().intend(Intent{Agent: to, Body: body}) }

// Ask is Send, and brings the other agent's reply back as an Answer message.
// It returns the question's ID, which the Answer or SendRefused has as its AskID.
func (step *Step) Ask(to string, body []byte) string {
	s := step.live()
	s.asks++
	id := askID(step.ID(), s.asks)
	s.intend(Intent{Agent: to, Body: body, Ask: true, AskID: id})
	return id
}

// Spawn starts another agent, ahead of any later message from this one to it.
// If that fails, this agent gets a SpawnRefused message.
func (step *Step) Spawn(name string, spec Spec) {
	s := step.live()
	spec, err := spec.Check()
	if err != nil {
		s.fail(err)
		return
	}
	s.intend(Intent{Agent: name, Spawn: &spec})
}

// MoveTo moves the agent to a peer, or to one with a label such as zone=eu,
// before its next step. To carry on there, call Checkpoint too. If the move fails,
// the agent gets a MoveRefused message.
func (step *Step) MoveTo(peer string) {
	s := step.live()
	if peer == "" || len(peer) > limit.PlaceBytes {
		s.fail(fault.New(fault.Invalid, "%.64q cannot be a peer's name", peer))
		return
	}
	s.outcome.MoveTo = peer
}

// Checkpoint has the agent's next step, ahead of any waiting message, handle a
// Checkpoint message with this body. That step starts only once this one has
// committed, so it is the place for what cannot be undone: whoever takes over
// knows that it was about to be done. The last call counts.
func (step *Step) Checkpoint(body []byte) {
	s := step.live()
	if s.fits("message", body) {
		s.outcome.Checkpoint = clone(body)
	}
}

// After sets the named timer, in place of any earlier one of that name. When the
// delay has passed the agent gets a Timer message with this body, once, wherever
// it then is.
func (step *Step) After(name string, delay time.Duration, body []byte) {
	s := step.live()
	switch {
	case delay > limit.Delay:
		s.fail(fault.New(fault.Invalid, "a timer can be set at most %v ahead, not %v", limit.Delay, delay))
	case s.env.TimersFull:
		s.fail(fault.New(fault.Overloaded, "agent %q has its limit of %d timers or %d MiB in them", s.env.Agent, limit.Timers, limit.TimerBytes>>20))
	case s.fits("message", body):
		s.setTimer(TimerChange{Name: name, At: s.env.Now.Add(delay), Body: clone(body), Traceparent: s.outcome.Traceparent})
	}
}

// Cancel removes the named timer. If it has not fired, it never will.
func (step *Step) Cancel(name string) { step.live().setTimer(TimerChange{Name: name}) }

func (s *stepState) setTimer(change TimerChange) {
	if change.Name == "" || len(change.Name) > limit.NameBytes || change.Name[0] == 0 {
		s.fail(fault.New(fault.Invalid, "%.64q cannot be a timer's name; use 1 to %d bytes of text", change.Name, limit.NameBytes))
	} else if s.affords(change.Body) {
		s.outcome.Timers = append(s.outcome.Timers, change)
	}
}

// affords counts one more send, spawn, timer or request against the step's limits.
func (s *stepState) affords(body []byte) bool {
	s.intents, s.intentBytes = s.intents+1, s.intentBytes+len(body)
	if s.intents > limit.StepIntents || s.intentBytes > limit.StepIntentBytes {
		s.fail(fault.New(fault.TooLarge, "one step may send or set at most %d messages and timers, and %d MiB", limit.StepIntents, limit.StepIntentBytes>>20))
		return false
	}
	return true
}

// Exit ends the agent after this step and frees its name. Its reply and all
// that it has sent are still delivered.
func (step *Step) Exit() { step.live().outcome.Exit = true }

func (s *stepState) intend(intent Intent) {
	name, err := CheckName(intent.Agent)
	switch {
	case err != nil:
		s.fail(err)
	case !s.fits("message", intent.Body), !s.affords(intent.Body):
	default:
		if s.env.OutboxFull == nil || !s.env.OutboxFull(name) {
			s.served = true
		} else {
			s.blocked = fault.New(fault.Overloaded, "the outbox of agent %q to agent %q is full and not draining", s.env.Agent, name)
			if !s.env.Spill || intent.Ask || intent.Spawn != nil {
				s.fail(s.blocked)
			}
		}
		intent.Agent, intent.Body, intent.Traceparent = name, clone(intent.Body), s.outcome.Traceparent
		s.outcome.Intents = append(s.outcome.Intents, intent)
	}
}

func (s *stepState) fits(what string, body []byte) bool {
	if len(body) > limit.MessageBytes {
		s.fail(fault.New(fault.TooLarge, "a %s has at most %d MiB, not %d bytes", what, limit.MessageBytes>>20, len(body)))
	}
	return len(body) <= limit.MessageBytes
}

// fail keeps the step's first failure. err is not nil.
func (s *stepState) fail(err error) {
	if s.failure == nil {
		s.failure = fault.Of(err)
		s.rejected = s.rejected || s.failure.Code == fault.Invalid || s.failure.Code == fault.TooLarge
	}
}

// clone never returns nil, which would mean an absent folder.
func clone(b []byte) []byte { return append(make([]byte, 0, len(b)), b...) }
