package node

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/replica/protect"
	"github.com/fpnode/fpnode/internal/site"
	"github.com/fpnode/fpnode/internal/wait"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/transport"
)

// RecoverOptions says what Recover may give up.
type RecoverOptions struct {
	// Force restarts the agent even though steps with a receipt may be lost.
	Force bool
}

// Recovery says where an agent has restarted, and what may be lost.
type Recovery struct {
	Agent Agent `json:"agent"`
	// Replica is the state from which it restarted, and From the peer that had it.
	From    string  `json:"from"`
	Replica Replica `json:"replica"`
	// Missing names the members that did not answer, and those of the agent's group
	// that have left or lost their replica. Steps that only they had are gone.
	Missing []string `json:"missing"`
}

// Recover restarts a quorum agent whose majority is gone for good, from the newest
// replica that is left. Forget the missing peers: if a majority of the old group
// returns, it may go on as a second agent until the two meet.
//
// Without Force it changes nothing, and fails with a fault.Conflict that says what
// would happen. It also fails with that if the agent can go on by itself.
func (n *Node) Recover(ctx context.Context, name string, options RecoverOptions) (Recovery, error) {
	name, invalid := agentrt.CheckName(name)
	if invalid != nil {
		return Recovery{}, invalid
	}
	ctx, cancel := withDeadline(ctx)
	defer cancel()
	roster := n.roster.Load()
	found, err := n.findRemains(ctx, roster, name)
	if err != nil {
		return Recovery{}, err
	}
	r := Recovery{From: found.keeper.Name, Replica: *roster.replica(found.best.Replica), Missing: found.missing(roster)}
	if err := found.objection(r, options); err != nil {
		return Recovery{}, err
	}

	outcome, err := request[restart](ctx, n, found.keeper, question{Order: recoverOrder, Only: name, Wait: time.Until(deadline(ctx, time.Now()))})
	switch {
	case err != nil:
		return Recovery{}, wait.Explain(ctx, fault.New(fault.OutcomeUnknown,
			"peer %q was told to restart agent %q, and `fpnode locate` will show whether it did: %v", r.From, name, err))
	case outcome.Fault != nil:
		return Recovery{}, wait.Explain(ctx, outcome.Fault)
	}
	r.Agent = n.roster.Load().agent(outcome.Agent)
	return r, nil
}

// RecoveryList says what RecoverAll has done.
type RecoveryList struct {
	Recovered []Recovery `json:"recovered"`
}

// RecoverAll is Recover for every protected agent that cannot commit, as after all
// peers were restored from copies. After a failure it is safe to call again, and goes
// on with those that are left.
func (n *Node) RecoverAll(ctx context.Context, options RecoverOptions) (RecoveryList, error) {
	ctx, cancel := context.WithTimeout(ctx, MaxWait)
	defer cancel()
	c, err := n.checkOnceStarted(ctx)
	if err != nil {
		return RecoveryList{}, err
	}
	if len(c.halted) > 0 && !options.Force {
		return RecoveryList{}, fault.New(fault.Conflict, "these agents cannot commit: %v; --force (?force=true) would restart each from its newest replica "+
			"that can be reached, and lose any later steps", tally{len(c.halted), c.halted})
	}
	recovered := make([]Recovery, len(c.halted))
	var group errgroup.Group
	group.SetLimit(recoveriesAtOnce)
	for i, name := range c.halted {
		group.Go(func() (err error) {
			// A conflict means that it has gone on by itself.
			if recovered[i], err = n.Recover(ctx, name, options); errors.Is(err, fault.Conflict) {
				return nil
			}
			return err
		})
	}
	err = group.Wait()
	return RecoveryList{slices.DeleteFunc(recovered, func(r Recovery) bool { return r.From == "" })}, err
}

// checkOnceStarted waits for the peers that may yet find their folders to be older copies.
func (n *Node) checkOnceStarted(ctx context.Context) (c *checker, err error) {
	patience, cancel := context.WithTimeout(ctx, inquestWait)
	defer cancel()
	started := wait.Poll(patience, drainPoll, func() bool {
		c = newChecker(n)
		err = c.checkAll(ctx, "")
		return err != nil || len(c.starting) == 0
	})
	if !started {
		slices.Sort(c.starting)
		return nil, fault.New(fault.Unavailable, "these peers have yet to hear from the others since they started: %s; restart or forget any that are down",
			strings.Join(slices.Compact(c.starting), ", "))
	}
	return c, err
}

// remains is what the members have of a protected agent.
type remains struct {
	// best has the replica that is furthest on, which is the keeper's.
	best   sighting
	keeper transport.Member
	// older is the furthest of the barred replicas, and olderKeeper has it.
	older       *protect.State
	olderKeeper transport.Member
	// holders have a replica, of any stay, with which they may vote.
	holders []addmemory.Site
	// withdrawn has an entry for each member that has answered.
	withdrawn   map[addmemory.Site]addmemory.Counter
	unreachable []string
}

func (f *remains) add(m transport.Member, seen sighting) {
	if f.withdrawn == nil {
		f.withdrawn = map[addmemory.Site]addmemory.Counter{}
	}
	f.withdrawn[siteOf(m.ID)] = seen.Withdrawn
	if seen.Replica != nil && seen.Barred == nil {
		f.holders = append(f.holders, siteOf(m.ID))
	}
	if seen.outranks(f.best) {
		f.best, f.keeper = seen, m
	}
	if seen.Barred != nil && (f.older == nil || seen.Barred.Position().Compare(f.older.Position()) > 0) {
		f.older, f.olderKeeper = seen.Barred, m
	}
}

// orphaned reports whether the agent's newest stay is known only by pointers, and an
// earlier one is in an older copy of some folder.
func (f *remains) orphaned() bool {
	if f.older == nil || f.best.Replica != nil || len(f.holders) > 0 {
		return false
	}
	return f.best.Stay.Site != 0 && f.older.Stay.Counter.Birth == f.best.Stay.Counter.Birth
}

// halted says why the agent cannot commit, or is empty if it can.
func (f *remains) halted() string {
	if f.orphaned() {
		return "its only replicas that can be reached are from older copies of their folders"
	}
	if f.best.Replica == nil || f.best.Replica.Stay.Final {
		return ""
	}
	stay := &f.best.Replica.Stay
	voters := slices.DeleteFunc(stay.Group(), func(site addmemory.Site) bool {
		withdrawn, answered := f.withdrawn[site]
		return !answered || !stay.Counter.After(withdrawn)
	})
	if len(voters) >= needed(stay) {
		return ""
	}
	return fmt.Sprintf("only %d of its %d replicas can vote, and the others are down, gone or from older copies of their folders", len(voters), len(stay.Group()))
}

func (n *Node) findRemains(ctx context.Context, roster *roster, name string) (found remains, _ error) {
	peers, _ := roster.current("")
	found.unreachable = canvass(peers,
		func(m transport.Member) (part[sighting], error) {
			return ask[sighting](ctx, n, m, question{List: sightingList, Only: name, Count: 1})
		},
		func(m transport.Member, theirs part[sighting]) {
			for _, seen := range theirs.Items {
				found.add(m, seen)
			}
		})
	if found.orphaned() && len(found.unreachable) == 0 {
		found.best.Replica, found.keeper = found.older, found.olderKeeper
	}
	switch best, silent := found.best, strings.Join(found.unreachable, ", "); {
	case n.Err() != nil:
		return found, n.refusal()
	case wait.Ended(ctx) != nil:
		return found, wait.Explain(ctx, fault.New(fault.Unavailable, "the search for the replicas of agent %q ran out of time; give it a longer timeout", name))
	case best.Replica != nil:
		return found, nil
	case best.Protect != "" && best.Stay.Site != 0 && !best.Protect.Replicated():
		return found, fault.New(fault.Conflict, "agent %q is a %s agent, which has no replicas; only its host, peer %q, can run it", name, best.Protect, roster.name(best.Stay.Site))
	case best.Stay.Site == 0 && (best.Stay.Counter.Birth != 0 || silent == ""):
		return found, fault.New(fault.UnknownAgent, "there is no agent %q to recover", name)
	case silent != "":
		return found, fault.New(fault.Unavailable, "no peer that answers has a current replica of agent %q; there is no answer from %s", name, silent)
	default:
		return found, fault.New(fault.AgentLost, "no peer has a current replica of agent %q", name)
	}
}

// absent is the members of the agent's group that are not among the holders.
func (f remains) absent() []addmemory.Site {
	return slices.DeleteFunc(f.best.Replica.Stay.Group(), func(site addmemory.Site) bool { return slices.Contains(f.holders, site) })
}

// missing includes silent peers outside the group, which may be in a later one.
func (f remains) missing(roster *roster) []string {
	names := append([]string{}, slices.Concat(f.unreachable, roster.names(f.absent()))...)
	slices.Sort(names)
	return slices.Compact(names)
}

// objection says why the recovery must not go ahead, if it must not.
func (f remains) objection(r Recovery, options RecoverOptions) error {
	stay := &f.best.Replica.Stay
	size := len(stay.Group())
	left := size - len(f.absent())
	state := fmt.Sprintf("agent %q has %d of its %d replicas", f.best.Name, left, size)
	switch {
	case left >= needed(stay):
		return fault.New(fault.Conflict, "%s, which is enough for it to go on by itself", state)
	case !options.Force:
		return fault.New(fault.Conflict, "%s; --force (?force=true) would restart it from the one on peer %q, "+
			"which has version %d of its stay on %q (epoch %d, counter %d), and lose any steps known only to %s",
			state, r.From, r.Replica.Version, r.Replica.Host, r.Replica.Epoch, r.Replica.Counter, strings.Join(r.Missing, ", "))
	}
	return nil
}

// restart is how an order to recover has ended. The failure is part of the answer,
// so that it keeps its code.
type restart struct {
	Agent wire.Info
	Fault *fault.Error
}

func (n *Node) restartOwn(ctx context.Context, q question) restart {
	ctx, cancel := context.WithTimeout(ctx, q.Wait)
	defer cancel()
	result, err := n.submit(ctx, site.Request{Name: q.Only, Op: site.Recover{}}).outcome()
	if err != nil {
		failure, _ := errors.AsType[*fault.Error](err)
		return restart{Fault: failure}
	}
	return restart{Agent: *result.Agent}
}
