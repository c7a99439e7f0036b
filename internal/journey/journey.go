// Package journey takes an agent through an itinerary.
//
// It stands between the runtime and the agent's own code, and has no more means than
// any handler: folders, timers, moves and sends. So a journey's progress commits,
// moves and is replicated with the agent, whatever its kind and protection. Its
// folders and timers have names that no handler can use.
package journey

import (
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/journey/itinerary"
	"github.com/fpnode/fpnode/internal/limit"
)

const (
	// tickTimer is set for as long as the journey runs, so that whichever site has
	// the agent, after a move, a restart or a takeover, goes on with it.
	tickTimer = "\x00journey"
	// PatienceTimer is when, if it is set, the runtime must give up on a move that
	// has not been accepted.
	PatienceTimer = "\x00patience"
)

// atOnce is due by every peer's clock.
var atOnce = time.Unix(0, 1)

// Host is the site at which a step runs.
type Host interface {
	// Kind names the agent's code.
	Kind() string
	// At reports whether the site has a name or a label.
	At(place string) bool
	// HasRun reports whether a run of a step has changed the site's place, or may yet.
	HasRun(step [24]byte) bool
	// Run executes the agent's own code. Nothing of it stays unless accept returns
	// nil. A failure that may pass has the code Conflict.
	Run(env agentrt.Env, msg agentrt.Message, accept func(agentrt.Outcome) *fault.Error) (agentrt.Outcome, *fault.Error)
}

// journey is a traveller's state during one step.
type journey struct {
	progress
	// pages and steps have what this step has read of the stages and the plan, and
	// damaged is set if any of that made no sense. The journey then fails.
	pages   map[int][]stage
	steps   map[int]*itinerary.Step
	damaged bool

	host    Host
	env     agentrt.Env
	outcome agentrt.Outcome
}

// Handle runs one step of an agent that has been launched. The agent's own code hears
// nothing of the journey's timers, moves and backups.
func Handle(host Host, env agentrt.Env, msg agentrt.Message) (agentrt.Outcome, *fault.Error) {
	ticked := msg.Type == agentrt.Timer && (msg.From == tickTimer || msg.From == PatienceTimer)
	if !ticked && msg.Type != agentrt.MoveRefused && msg.Type != agentrt.SendRefused {
		return handOver(host, env, msg)
	}
	j, err := load(host, env)
	switch {
	case err != nil:
		return agentrt.Outcome{}, err
	case msg.Type == agentrt.SendRefused:
		return j.sendRefused(msg)
	case !ticked && j.Roaming:
		return handOver(host, env, msg)
	case j.State != itinerary.Running:
	case ticked:
		j.advance()
		j.save()
	case j.Heading != none && j.ahead(j.Heading)[0] == msg.From:
		j.miss(j.Heading, refusal(msg).Detail)
		j.wake(atOnce)
		j.save()
	}
	return j.outcome, nil
}

// handOver runs a message that is for the agent's own code.
func handOver(host Host, env agentrt.Env, msg agentrt.Message) (agentrt.Outcome, *fault.Error) {
	outcome, err := host.Run(env, msg, staysPut(env))
	if outcome.MoveTo == "" && !outcome.Exit {
		return outcome, err
	}
	j, err := load(host, env)
	if err != nil {
		return outcome, nil
	}
	j.outcome = outcome
	if outcome.Exit && j.State == itinerary.Running {
		j.end(itinerary.Failed, "the agent exited between its steps")
	}
	j.Roaming = j.Roaming || outcome.MoveTo != ""
	j.save()
	return j.outcome, nil
}

// staysPut refuses a handler's own move while the itinerary decides where it goes.
func staysPut(env agentrt.Env) func(agentrt.Outcome) *fault.Error {
	return func(o agentrt.Outcome) *fault.Error {
		if o.MoveTo == "" {
			return nil
		}
		if p, err := loadProgress(env.Briefcase); err == nil && p.State != itinerary.Running {
			return nil
		}
		return fault.New(fault.HandlerFailed, "agent %q cannot move itself while it follows an itinerary", env.Agent)
	}
}

// advance does one thing: a step, a move towards one, or a wait.
func (j *journey) advance() {
	now := j.env.Now
	for i := range j.Started.all() {
		if j.State == itinerary.Running && !now.Before(j.stage(i).Deadline) {
			j.giveUp(i, fmt.Sprintf("it was not done within %v", j.timeout(i)))
		}
	}
	if j.State != itinerary.Running {
		return
	}
	wake := j.choose()
	switch i := j.Heading; {
	case j.damaged:
	case i == none:
		j.wake(wake)
	case !j.host.At(j.ahead(i)[0]):
		j.move(i)
	case j.searching(i) && !j.host.HasRun(j.stepID(i)):
		j.stage(i).Searched++
		j.wake(atOnce)
	default:
		j.wake(j.perform(i))
	}
}

// move heads for a step's next place. A silent peer must leave time for those after it.
func (j *journey) move(i int) {
	now, places := j.env.Now, j.ahead(i)
	j.outcome.MoveTo = places[0]
	j.wake(atOnce)
	share := j.stage(i).Deadline.Sub(now) / time.Duration(len(places))
	j.setTimer(PatienceTimer, earliest(j.failsAt(), now.Add(share)))
}

// choose heads for the first step that may be tried now, unless the agent is on its
// way to one. If there is none, it returns when some step will need attention.
func (j *journey) choose() (wake time.Time) {
	for i := range j.Ready.all() {
		if j.Heading != none {
			break
		}
		if s := j.stage(i); j.env.Now.Before(s.NotBefore) {
			wake = earliest(wake, earliest(s.Deadline, s.NotBefore))
		} else {
			j.Heading = i
		}
	}
	if i := j.Heading; i != none {
		if s, timeout := j.stage(i), j.timeout(i); !s.started() && !j.damaged {
			s.Deadline = j.env.Now.Add(timeout)
			j.Started.add(i)
		}
	}
	return wake
}

// failsAt is when the first required step that is under way runs out of time.
func (j *journey) failsAt() (at time.Time) {
	for i := range j.Started.all() {
		if !j.step(i).Optional {
			at = earliest(at, j.stage(i).Deadline)
		}
	}
	return at
}

func (j *journey) timeout(i int) time.Duration {
	if timeout := j.step(i).Timeout; timeout > 0 {
		return timeout
	}
	return itinerary.DefaultTimeout
}

// perform runs a step here, and returns when to go on.
func (j *journey) perform(i int) time.Time {
	s, env, own := j.stage(i), j.env, staysPut(j.env)
	env.StepID = j.stepID(i)
	msg := agentrt.Message{From: env.Agent, Body: []byte(j.step(i).Message)}
	outcome, err := j.host.Run(env, msg, func(o agentrt.Outcome) *fault.Error {
		if j.ResultBytes+len(o.Reply) > limit.ResultBytes {
			return fault.New(fault.TooLarge, "the results of a journey have at most %d MiB in all", limit.ResultBytes>>20)
		}
		return own(o)
	})
	if err != nil {
		return j.failedHere(i, err)
	}
	outcome.Intents = append(j.outcome.Intents, outcome.Intents...)
	outcome.Timers = append(j.outcome.Timers, outcome.Timers...)
	j.outcome = outcome
	done := stage{State: itinerary.Done, At: env.Peer}
	j.keepResult(i, &done, outcome.Reply)
	j.Last = env.Peer
	j.settle(i, done)
	if outcome.Exit && j.State == itinerary.Running {
		j.end(itinerary.Failed, "the agent exited in step "+strconv.Quote(s.ID))
	}
	return atOnce
}

// failedHere takes a step's failure, and returns when to go on.
func (j *journey) failedHere(i int, err *fault.Error) time.Time {
	s, cause := j.stage(i), "on peer "+j.env.Peer+": "+err.Detail
	switch {
	case j.host.HasRun(j.stepID(i)):
		// At another place the step could take effect a second time.
		s.Reason = cause
		return earliest(s.Deadline, j.env.Now.Add(limit.RetryPause))
	case j.searching(i):
	case err.Code == fault.Conflict || err.Code == fault.Overloaded:
		s.Busy = true
	default:
		s.Failed = append(s.Failed, s.Choice)
	}
	j.miss(i, cause)
	return atOnce
}

// miss turns to a step's next alternative. One at which the handler has failed is not
// tried again, and one that could not be reached is, in the next round.
func (j *journey) miss(i int, cause string) {
	s, step := j.stage(i), j.step(i)
	s.Reason = cause
	if j.searching(i) {
		s.Searched++
		return
	}
	next := func(from int) bool {
		for s.Choice = from; s.Choice < len(step.At) && slices.Contains(s.Failed, s.Choice); {
			s.Choice++
		}
		return s.Choice < len(step.At)
	}
	switch {
	case next(s.Choice + 1):
	case !next(0):
		j.giveUp(i, "it failed wherever it could run")
	case step.Optional && step.Timeout == 0 && !s.Busy:
		j.giveUp(i, "no peer could take it")
	default:
		j.Heading, s.NotBefore, s.Busy = none, j.env.Now.Add(limit.RetryPause), false
	}
}

func (j *journey) giveUp(i int, why string) {
	if last := j.stage(i).Reason; last != "" {
		why += "; last, " + last
	}
	if j.step(i).Optional {
		j.settle(i, stage{State: itinerary.Skipped, Reason: why})
		return
	}
	s := j.stage(i)
	*s = stage{ID: s.ID, State: itinerary.Failed, Reason: why}
	j.end(itinerary.Failed, fmt.Sprintf("step %q: %s", s.ID, why))
}

func (j *journey) settle(i int, settled stage) {
	s := j.stage(i)
	for _, w := range s.Waiters {
		waiter := j.stage(w)
		if waiter.Waits--; waiter.Waits == 0 {
			j.Ready.add(w)
		}
	}
	settled.ID = s.ID
	*s = settled
	j.Ready.remove(i)
	j.Started.remove(i)
	j.Settled++
	if j.Base != nil {
		j.Base.Since = append(j.Base.Since, i)
	}
	if j.Heading == i {
		j.Heading = none
	}
	switch {
	case j.Settled == j.Length:
		j.end(itinerary.Done, "")
	case j.BackupEvery > 0 && j.Settled%j.BackupEvery == 0:
		j.tellHome()
	}
}

func (j *journey) end(state itinerary.State, reason string) {
	j.State, j.Reason, j.Heading = state, reason, none
	j.setTimer(tickTimer, time.Time{})
	j.setTimer(PatienceTimer, time.Time{})
	j.tellHome()
}

func (j *journey) wake(at time.Time) {
	if j.State == itinerary.Running {
		j.setTimer(tickTimer, at)
		j.setTimer(PatienceTimer, time.Time{})
	}
}

func (j *journey) setTimer(name string, at time.Time) {
	j.outcome.Timers = append(j.outcome.Timers, agentrt.TimerChange{Name: name, At: at})
}

// earliest ignores a time that is zero.
func earliest(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}
