package vote

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/limit"
)

// phase is how far an elector has got with a stage. It is stored, and only rises.
type phase uint8

const (
	waiting phase = iota
	// started: the handler may have run, so the place may hold changes.
	started
	signed
	settled
)

// Run asks the driver to run a step's handler, and have the place hold its changes.
type Run struct {
	Kind string
	// Env lacks only Log and Use. The handler changes its Briefcase.
	Env     agentrt.Env
	Message agentrt.Message
	// Timeout is the step's time limit.
	Timeout time.Duration

	stage int
	input state
}

// Settle asks the driver to have the place commit or undo a step's changes. It may be
// repeated after a crash, and the place may hold none.
type Settle struct {
	StepID [24]byte
	Commit bool

	stage int
}

func (j *Journey) stepID(s *stage) [24]byte {
	d := hash("step", j.charter.id[:], []byte(s.step.ID))
	return [24]byte(d[:])
}

// next is the first stage that this elector has to run or settle. It takes them in
// order even when it is late, so that its place goes through the same changes.
func (j *Journey) next() *stage {
	for _, s := range j.stages {
		if s.elects(j.self) && s.phase != settled && (s.phase != waiting || j.shouldRun(s)) {
			return s
		}
	}
	return nil
}

func (j *Journey) shouldRun(s *stage) bool {
	return s.phase < signed && (s.done() || s.link == nil && len(j.stop) == 0)
}

// result is what this elector has forwarded.
func (j *Journey) result(s *stage) (Digest, bool) {
	i := slices.IndexFunc(s.votes, func(v vote) bool { return v.kind == forward && v.signer == j.self })
	if i < 0 {
		return Digest{}, false
	}
	return s.votes[i].digest, true
}

func (j *Journey) work(expired bool, e *Effects) {
	s := j.next()
	switch {
	case j.working || s == nil:
	case j.shouldRun(s) && !expired:
		// This waits for a state that has yet to come.
		if input, err := decode(j.states[s.input], stateFields); err == nil {
			e.Run, j.working = j.newRun(s, input), true
			s.phase, s.unsaved = started, true
		}
	case s.phase != waiting && (s.link != nil || expired):
		own, ran := j.result(s)
		e.Settle, j.working = &Settle{j.stepID(s), s.done() && ran && own != failed, s.index}, true
	}
}

func (j *Journey) newRun(s *stage, input state) *Run {
	plan := j.charter.plan
	return &Run{
		Kind:    plan.Kind,
		Env:     agentrt.Env{Agent: plan.Name, Peer: j.self, Now: j.charter.launched, StepID: j.stepID(s), Briefcase: input.briefcase()},
		Message: agentrt.Message{From: plan.Name, Body: []byte(s.step.Message)},
		Timeout: timeLimit(s.step),
		stage:   s.index,
		input:   input,
	}
}

// Ran signs the outcome of a Run, or its failure. An error is one of the key.
func (j *Journey) Ran(run *Run, outcome agentrt.Outcome, failure error) error {
	var output []byte
	if failure == nil {
		output, failure = run.output(outcome)
	}
	v := vote{kind: forward, digest: failed}
	if failure == nil {
		v.digest = digestOf(output)
		j.hold(v.digest, output)
	} else {
		v.reason = reasonFor(failure)
	}
	s := j.stages[run.stage]
	j.working, s.phase, s.unsaved = false, signed, true
	return j.cast(s, v)
}

// Settled reports that the place has carried a Settle out, durably.
func (j *Journey) Settled(settle *Settle) {
	s := j.stages[settle.stage]
	j.working, s.phase, s.unsaved = false, settled, true
}

func (r *Run) output(outcome agentrt.Outcome) ([]byte, error) {
	if act := beyondVoting(outcome); act != "" {
		return nil, fmt.Errorf("a voted step runs on several peers, so it cannot %s; it may use its briefcase and its place, and reply", act)
	}
	next := r.input.after(r.stage, r.Env.Briefcase, outcome.Reply)
	output := encode(&next, stateFields)
	if size := max(len(output), r.Env.Briefcase.Size()); size > limit.VotedStateBytes {
		return nil, fmt.Errorf("a voted agent's briefcase and replies have at most %d MiB, and the step would make them %d bytes", limit.VotedStateBytes>>20, size)
	}
	return output, nil
}

func beyondVoting(o agentrt.Outcome) string {
	switch {
	case len(o.Intents) > 0 && o.Intents[0].Spawn != nil:
		return "spawn"
	case len(o.Intents) > 0:
		return "send"
	case len(o.Timers) > 0:
		return "use timers"
	case o.MoveTo != "":
		return "move"
	case o.Exit:
		return "exit"
	case o.Checkpoint != nil:
		return "ask for a checkpoint"
	}
	return ""
}

func reasonFor(failure error) string {
	text := failure.Error()
	if f := (*fault.Error)(nil); errors.As(failure, &f) {
		text = f.Detail
	}
	return strings.ToValidUTF8(text[:min(len(text), limit.VotedReasonBytes)], "")
}
