package node

import (
	"context"
	"errors"
	"strings"
	"sync"
	"time"

	"github.com/fpnode/fpnode/fault"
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
	// turn is full while a drain is under way.
	turn chan struct{}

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
	select {
	case n.drain.turn <- struct{}{}:
		defer func() { <-n.drain.turn }()
	case <-ctx.Done():
		return n.gaveUp(ctx, "another drain is under way")
	}
	switch {
	case ctx.Err() != nil:
		return n.gaveUp(ctx, "it had not begun")
	case options.Leave && len(n.others()) == 0:
		return errLastMember
	}
	if err := n.checkPlace(options); err != nil {
		return err
	}

	before := n.DrainProgress().State
	err := n.evacuate(ctx)
	if err == nil && options.Leave {
		err = n.leave(ctx, options)
	}
	if err != nil {
		n.enter(before)
	}
	return err
}

var errLastMember = fault.New(fault.Conflict, "%v; stop the peer instead", transport.ErrLastMember)

// checkPlace refuses to leave with the only copy of what agents have put at the place.
func (n *Node) checkPlace(options DrainOptions) error {
	keys := n.depot.Keys()
	if !options.Leave || options.Force || keys == 0 {
		return nil
	}
	return fault.New(fault.Conflict, "the peer cannot leave: no other has the keys in its place's store (%d); "+
		"read those that you need with `fpnode place`, and give them up with --force (?force=true)", keys)
}

func (n *Node) enter(state DrainState) {
	n.queue.post(event{input: site.SetPhase(phases[state])})
	n.drain.update(func(p *DrainProgress) { p.State, p.Waiting = state, "" })
}

// standing is what a site has yet to do, and its counts at the same instant.
type standing struct {
	site.Remaining
	site.Stats
}

func (n *Node) standing() (standing, error) {
	return inspect(n, func(s *site.Site) standing {
		now := standing{s.Remaining(), s.Stats()}
		if now.Work == "" && now.Unsynced {
			now.Work = "the disk has not synced yet"
		}
		return now
	})
}

func (n *Node) evacuate(ctx context.Context) error {
	first, err := inspect(n, (*site.Site).Stats)
	if err != nil {
		return err
	}
	agents, err := n.countAgents()
	if err != nil {
		return err
	}
	n.drain.update(func(p *DrainProgress) { p.Agents, p.Moved = agents, 0 })
	n.enter(Draining)

	// A refusal may pass: the one peer with room could be restarting.
	unstuck := time.Now()
	err = n.workOff(ctx, func() (string, error) {
		now, err := n.standing()
		moved := int(now.Departures - first.Departures)
		switch {
		case err != nil:
			return "", err
		case now.Stuck == nil:
			unstuck = time.Now()
		case time.Since(unstuck) > stuckPatience || len(n.others()) == 0:
			return "", fault.New(fault.MoveRefused, "the drain was given up, since no peer takes an agent: %s", now.Stuck.Detail)
		}
		n.drain.update(func(p *DrainProgress) { p.Agents, p.Moved = max(agents, moved), moved })
		return now.Work, nil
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
		if count += len(hosted); err != nil || len(hosted) < maxPageItems {
			return count, err
		}
		after = hosted[len(hosted)-1].Name
	}
}

// leave ends the membership of a drained peer, once nothing would be lost with it.
func (n *Node) leave(ctx context.Context, options DrainOptions) error {
	n.enter(Leaving)
	unstuck := time.Now()
	err := n.workOff(ctx, func() (string, error) {
		now, err := n.standing()
		if now.Stuck == nil {
			unstuck = time.Now()
		}
		switch {
		case now.Stuck != nil && time.Since(unstuck) > stuckPatience:
			return "", fault.New(now.Stuck.Code, "the peer cannot leave: %s", now.Stuck.Detail)
		case err != nil || now.Work != "":
			return now.Work, err
		case n.depot.Undecided() > 0:
			// Its resources outlive it, and nobody else would tell them the outcome.
			return "this peer's place holds the changes of a step that is undecided", nil
		case now.Letters > 0:
			return n.bequeathLetters(ctx)
		case !now.Settled:
			return "the registrars have not settled since the members last changed", nil
		}
		return "", nil
	})
	if err == nil {
		err = n.bequeathModules(ctx)
	}
	if err == nil {
		// Agents may have used the place until they moved.
		err = n.checkPlace(options)
	}
	if err != nil {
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
			return errLastMember
		}
		return fault.New(fault.Unavailable, "%v", err)
	}
	n.stop(errLeft)
	return nil
}

// workOff calls next until that has nothing more to wait for.
func (n *Node) workOff(ctx context.Context, next func() (waiting string, err error)) (err error) {
	var waiting string
	finished := wait.Poll(ctx, drainPoll, func() bool {
		waiting, err = next()
		n.drain.update(func(p *DrainProgress) { p.Waiting = waiting })
		return waiting == "" || err != nil
	})
	if !finished {
		return n.gaveUp(ctx, waiting)
	}
	return err
}

func (n *Node) gaveUp(ctx context.Context, waiting string) error {
	if n.closing.Err() != nil {
		return n.refusal()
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
