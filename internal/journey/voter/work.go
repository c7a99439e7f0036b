package voter

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"sync"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/journey/place"
	"github.com/fpnode/fpnode/internal/journey/vote"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/runner"
	"github.com/fpnode/fpnode/internal/wait"
)

// run carries out a Run. A place that is busy is no result to sign, so it tries again
// for as long as the step may take.
func (j *journey) run(run *vote.Run) {
	v, step := j.voter, hex.EncodeToString(run.Env.StepID[:])
	deadline := j.clock.now().Add(run.Timeout)
	// A run from before a crash may hold changes.
	for v.settle(step, false) {
		r := v.attempt(run, step)
		if v.ctx.Err() != nil {
			// The close may have caused a failure, which must not be signed.
			return
		}
		if r.failure != nil {
			// This frees its keys early. The Settle insists.
			_ = v.cfg.Place.SettleVoted(v.ctx, step, false)
			if r.busy && j.clock.now().Before(deadline) {
				wait.Sleep(v.ctx, limit.RetryPause)
				continue
			}
		}
		j.carryOn(func(live *vote.Journey) { j.gone = live.Ran(run, r.outcome, r.failure) })
		return
	}
}

type result struct {
	outcome agentrt.Outcome
	failure error
	// busy is set if the place refused a request for a reason that may pass.
	busy bool
}

// attempt runs the handler once. When it returns, the place hears no more of that run.
func (v *Voter) attempt(run *vote.Run, step string) result {
	env, kind := run.Env, v.cfg.Kinds[run.Kind]
	if kind == nil {
		return result{failure: fault.New(fault.UnknownKind, "the peer has no kind %q", run.Kind)}
	}
	if v.running.Acquire(v.ctx, 1) != nil {
		return result{failure: errClosed}
	}
	defer v.running.Release(1)
	ctx, cancel := context.WithTimeout(v.ctx, v.cfg.StepTimeout)
	defer cancel()

	var (
		tx    = place.Voted(env.Agent, step, rand.Text())
		using sync.Mutex
		busy  bool
	)
	env.Context = func() context.Context { return ctx }
	env.Log = v.cfg.Log
	env.Use = func(resource string, request []byte) ([]byte, error) {
		using.Lock()
		defer using.Unlock()
		if ctx.Err() != nil {
			return nil, fault.New(fault.Conflict, "this run of the step has been given up")
		}
		reply, err := v.cfg.Place.Prepare(ctx, tx, resource, request)
		busy = busy || errors.Is(err, fault.Conflict) || errors.Is(err, fault.Overloaded)
		return reply, err
	}

	task := &stepTask{kind: kind, env: env, message: run.Message, ended: make(chan error, 1)}
	v.workers.Submit(task)
	err := error(errClosed)
	select {
	case err = <-task.ended:
	case <-v.ctx.Done():
	}
	overran := ctx.Err() != nil || errors.Is(err, runner.ErrOverran)
	cancel()
	using.Lock()
	defer using.Unlock()
	switch {
	case overran:
		return result{failure: fault.New(fault.HandlerFailed, "agent %q: the handler took longer than %v", env.Agent, v.cfg.StepTimeout)}
	case err != nil:
		return result{failure: fault.New(fault.HandlerFailed, "agent %q: %v", env.Agent, err), busy: busy}
	}
	return result{task.outcome, task.failure, busy}
}

// stepTask is one run of a handler. Its outcome may be read only if it ended without an error.
type stepTask struct {
	kind    agentrt.Kind
	env     agentrt.Env
	message agentrt.Message
	outcome agentrt.Outcome
	failure error
	ended   chan error
}

func (t *stepTask) Agent() string        { return t.env.Agent }
func (t *stepTask) End(_ int, err error) { t.ended <- err }

func (t *stepTask) Execute(func() context.Context, func() bool) {
	t.outcome, t.failure = agentrt.Run(t.kind, t.env, t.message)
}

func (j *journey) settle(s *vote.Settle) {
	if j.voter.settle(hex.EncodeToString(s.StepID[:]), s.Commit) {
		j.carryOn(func(live *vote.Journey) { live.Settled(s) })
	}
}

// settle tries until the place has committed or undone a step, or the Voter closes.
func (v *Voter) settle(step string, commit bool) bool {
	for pause := firstRetry; v.ctx.Err() == nil; pause = min(2*pause, lastRetry) {
		ctx, cancel := context.WithTimeout(v.ctx, v.cfg.StepTimeout)
		err := v.cfg.Place.SettleVoted(ctx, step, commit)
		cancel()
		if err == nil {
			return true
		}
		if wait.Sleep(v.ctx, pause) {
			log.Warn("the place could not settle a voted step, and is asked again", "step", step, "commit", commit, "err", err.Error())
		}
	}
	return false
}
