package node

import (
	"context"
	"errors"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/admin/decide"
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
	plan, err := n.admin.PlanRecovery(ctx, roster, name, options.Force)
	if err != nil {
		return Recovery{}, err
	}
	info, err := n.admin.Restart(ctx, *roster.Member(plan.At), name)
	if err != nil {
		return Recovery{}, err
	}
	return Recovery{
		Agent: agentOf(n.roster.Load(), info), From: roster.Name(plan.At),
		Replica: *replicaOf(roster, plan.Replica), Missing: plan.Missing,
	}, nil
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
	halted, err := n.admin.Halted(ctx)
	if err != nil {
		return RecoveryList{}, err
	}
	if len(halted) > 0 && !options.Force {
		return RecoveryList{}, fault.New(fault.Conflict, "these agents cannot commit: %v; --force (?force=true) would restart each from its newest replica "+
			"that can be reached, and lose any later steps", decide.QuoteNames(halted, len(halted)))
	}
	recovered := make([]Recovery, len(halted))
	var group errgroup.Group
	group.SetLimit(recoveriesAtOnce)
	for i, name := range halted {
		group.Go(func() (err error) {
			recovered[i], err = n.Recover(ctx, name, options)
			// A conflict means that it has gone on by itself.
			if errors.Is(err, fault.Conflict) {
				return nil
			}
			return err
		})
	}
	err = group.Wait()
	return RecoveryList{slices.DeleteFunc(recovered, func(r Recovery) bool { return r.From == "" })}, err
}
