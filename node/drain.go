package node

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/admin"
	"github.com/fpnode/fpnode/internal/admin/decide"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/internal/site"
	"github.com/fpnode/fpnode/internal/wait"
	"github.com/fpnode/fpnode/transport"
)

// DrainOptions says how far a drain goes.
type DrainOptions struct {
	// Leave also takes the peer out of the cluster for good, and shuts it down. Other
	// peers first take its place as a guard or witness: fault.Conflict if none can.
	// It is also refused with fault.Conflict while the place's store has keys.
	Leave bool
	// Force leaves even so, and those keys are lost.
	Force bool
}

// DrainProgress says how far the latest drain has got.
type DrainProgress struct {
	State DrainState `json:"state"`
	// Agents counts those that were here when it began, and Moved those that have gone.
	Agents int `json:"agents"`
	Moved  int `json:"moved"`
	// Waiting names something that it is waiting for.
	Waiting string `json:"waiting,omitempty"`
}

// DrainState says whether a peer takes agents.
type DrainState string

// The states of a drain.
const (
	// Serving is the state before a drain, and after one that failed.
	Serving  DrainState = "serving"
	Draining DrainState = "draining"
	// Drained is a peer without agents, which takes none until it restarts.
	Drained DrainState = "drained"
	// Leaving is a drained peer that hands over the rest of its work.
	Leaving DrainState = "leaving"
)

var phases = map[DrainState]members.Phase{Serving: members.Serving, Draining: members.Draining, Drained: members.Draining, Leaving: members.Leaving}

// drain is what a node keeps between calls of Drain.
type drain struct {
	// turn is held while a drain is under way.
	turn *semaphore.Weighted

	// handover is set by the first HandOver, and ends any drain. turn guards handoverBegan.
	handover      atomic.Bool
	handoverBegan time.Time

	mu       sync.Mutex
	progress DrainProgress
}

func (d *drain) update(change func(*DrainProgress)) {
	d.mu.Lock()
	defer d.mu.Unlock()
	change(&d.progress)
}

// DrainProgress says how far the latest drain has got.
func (n *Node) DrainProgress() DrainProgress {
	n.drain.mu.Lock()
	defer n.drain.mu.Unlock()
	return n.drain.progress
}

// Drain moves every agent to other peers that can run it, while traffic goes on.
// The peer then takes none until it restarts. It waits up to MaxWait, also under
// a context without a deadline.
//
// After a failure the peer is in the state that it was in before. The agents that
// have moved stay moved, so another call goes on from there.
func (n *Node) Drain(ctx context.Context, options DrainOptions) error {
	ctx, cancel := context.WithTimeout(ctx, MaxWait)
	defer cancel()
	defer context.AfterFunc(n.closing, cancel)()
	if !n.drain.turn.TryAcquire(1) && n.drain.turn.Acquire(ctx, 1) != nil {
		return n.gaveUp(ctx, "another drain is under way")
	}
	defer n.drain.turn.Release(1)
	if ctx.Err() != nil || n.handingOver() {
		return n.gaveUp(ctx, "it had not begun")
	}
	d := &decide.Drain{Leave: options.Leave, Force: options.Force}
	if err := d.Objection(n.alone(), n.place.Keys()); err != nil {
		return err
	}

	before := n.DrainProgress().State
	err := n.evacuate(ctx, d)
	if err == nil && options.Leave {
		err = n.leave(ctx, d)
	}
	if err != nil {
		n.enter(before)
	}
	return err
}

func (n *Node) alone() bool { return len(n.roster.Load().Current(n.transport.Self().ID)) == 0 }

func (n *Node) enter(state DrainState) {
	n.queue.post(event{input: site.SetPhase(phases[state])})
	n.drain.update(func(p *DrainProgress) { p.State, p.Waiting = state, "" })
}

// runPhase enters a state, and does what the drain says until that has nothing to wait
// for. It shows each status to observe.
func (n *Node) runPhase(ctx context.Context, d *decide.Drain, state DrainState, observe func(site.Stats)) (err error) {
	n.enter(state)
	d.Enter(phases[state], time.Now())
	var waiting string
	finished := wait.Poll(ctx, drainPoll, func() bool {
		waiting, err = n.drainStep(ctx, d, observe)
		n.drain.update(func(p *DrainProgress) { p.Waiting = waiting })
		return waiting == "" || err != nil || n.handingOver()
	})
	if !finished || n.handingOver() {
		return n.gaveUp(ctx, waiting)
	}
	return err
}

func (n *Node) drainStep(ctx context.Context, d *decide.Drain, observe func(site.Stats)) (waiting string, _ error) {
	status, err := inspect(n, func(s *site.Site) decide.DrainStatus {
		return decide.DrainStatus{Remaining: s.Remaining(), Stats: s.Stats()}
	})
	if err != nil {
		return "", err
	}
	status.Undecided, status.Alone = n.place.Undecided(), n.alone()
	observe(status.Stats)
	step, err := d.Next(status, time.Now())
	if !step.HandOverLetters {
		return step.Waiting, err
	}
	switch err := n.admin.HandOverLetters(ctx); {
	case errors.Is(err, admin.ErrNoneAlive):
		return fmt.Sprintf("%s, since %v", step.Waiting, err), nil
	case err != nil:
		return fmt.Sprintf("%s: %v", step.Waiting, err), nil
	}
	return step.Waiting, nil
}

func (n *Node) evacuate(ctx context.Context, d *decide.Drain) error {
	first, err := inspect(n, (*site.Site).Stats)
	if err != nil {
		return err
	}
	agents, err := n.countAgents()
	if err != nil {
		return err
	}
	n.drain.update(func(p *DrainProgress) { p.Agents, p.Moved = agents, 0 })
	err = n.runPhase(ctx, d, Draining, func(now site.Stats) {
		moved := int(now.Departures - first.Departures)
		n.drain.update(func(p *DrainProgress) { p.Agents, p.Moved = max(agents, moved), moved })
	})
	if err == nil {
		// Some may have stopped rather than moved.
		n.drain.update(func(p *DrainProgress) { p.State, p.Agents = Drained, p.Moved })
	}
	return err
}

func (n *Node) countAgents() (count int, err error) {
	for after := ""; ; {
		hosted, err := site.Hosted(n.store, after, maxPageItems)
		count += len(hosted)
		if err != nil || len(hosted) < maxPageItems {
			return count, err
		}
		after = hosted[len(hosted)-1].Name
	}
}

// leave ends the membership of a drained peer, once nothing would be lost with it.
func (n *Node) leave(ctx context.Context, d *decide.Drain) error {
	if err := n.runPhase(ctx, d, Leaving, func(site.Stats) {}); err != nil {
		return err
	}
	if err := n.handOverModules(ctx); err != nil {
		return err
	}
	if err := d.Objection(n.alone(), n.place.Keys()); err != nil {
		return err
	}

	n.queue.seal(fault.New(fault.Unavailable, "this peer is leaving the cluster; send through another"))
	n.awaitAnswers(ctx, time.Now().Add(answerGrace))
	// A farewell that is cut short may be heard all the same, so the caller cannot cancel it.
	farewell, cancel := context.WithTimeout(n.closing, DefaultWait)
	defer cancel()
	if err := n.transport.Leave(farewell); err != nil {
		n.queue.seal(nil)
		if errors.Is(err, transport.ErrLastMember) {
			return decide.ErrLastMember
		}
		return fault.New(fault.Unavailable, "%v", err)
	}
	n.stop(errLeft)
	return nil
}

// handOverModules has another member hold each module of this one. Every agent's
// peers have its code already, but one that it has yet to spawn may be only here.
func (n *Node) handOverModules(ctx context.Context) error {
	for _, kind := range n.library.Kinds() {
		n.drain.update(func(p *DrainProgress) { p.Waiting = "the module " + kind + " is being handed over" })
		switch err := n.admin.HandOverModule(ctx, kind); {
		case ctx.Err() != nil:
			return n.gaveUp(ctx, "the module "+kind+" has not been handed over")
		case err != nil:
			return fault.New(fault.Unavailable, "the peer cannot leave, since no other takes the module %s: %v", kind, err)
		}
	}
	return nil
}

func (n *Node) gaveUp(ctx context.Context, waiting string) error {
	if n.closing.Err() != nil {
		return n.refusal()
	}
	if n.handingOver() {
		return fault.New(fault.Unavailable, "the drain was given up, since the peer is stopping")
	}
	var suspects []string
	for _, p := range n.Peers() {
		if p.State == Suspect {
			suspects = append(suspects, p.Name)
		}
	}
	remedy := "drain again to go on"
	if len(suspects) > 0 {
		remedy = "restart or forget " + strings.Join(suspects, ", ") + ", and drain again"
	}
	return wait.Explain(ctx, fault.New(fault.Unavailable, "the drain was given up (%v): %s; %s", ctx.Err(), waiting, remedy))
}
