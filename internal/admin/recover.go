package admin

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/admin/decide"
	"github.com/fpnode/fpnode/internal/membership"
	"github.com/fpnode/fpnode/internal/site"
	"github.com/fpnode/fpnode/internal/wait"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/transport"
)

// PlanRecovery finds the replica from which an agent may restart. It changes nothing.
func (s *Service) PlanRecovery(ctx context.Context, members *membership.Table, name string, force bool) (decide.Recovery, error) {
	var replicas decide.Replicas
	unreachable := readLastSeen.askAll(ctx, s, members.Current(), name, func(m transport.Member, seen decide.LastSeen) {
		replicas.Add(membership.SiteOf(m.ID), seen)
	})
	if err := s.Stopped(); err != nil {
		return decide.Recovery{}, err
	}
	if wait.Ended(ctx) != nil {
		return decide.Recovery{}, wait.Explain(ctx, fault.New(fault.Unavailable, "the search for the replicas of agent %q ran out of time; give it a longer timeout", name))
	}
	return replicas.Recover(name, members, unreachable, force)
}

type restartRequest struct {
	Name string
	Wait time.Duration
}

// restartResult has the failure as part of the answer, so that it keeps its code.
type restartResult struct {
	Agent wire.Info
	Fault *fault.Error
}

var restartAgent = command("restart", func(s *Service, ctx context.Context, _ peer.ID, r restartRequest) (restartResult, error) {
	ctx, cancel := context.WithTimeout(ctx, r.Wait)
	defer cancel()
	result, err := s.Submit(ctx, site.Request{Name: r.Name, Op: site.Recover{}})()
	if err != nil {
		return restartResult{Fault: fault.Of(err)}, nil
	}
	return restartResult{Agent: *result.Agent}, nil
})

// Restart has a member restart an agent from its replica. The context needs a deadline.
func (s *Service) Restart(ctx context.Context, at transport.Member, name string) (wire.Info, error) {
	deadline, _ := ctx.Deadline()
	result, err := restartAgent.ask(ctx, s, at.ID, restartRequest{name, time.Until(deadline)})
	switch {
	case err != nil:
		return wire.Info{}, wait.Explain(ctx, fault.New(fault.OutcomeUnknown,
			"peer %q was told to restart agent %q, and `fpnode locate` will show whether it did: %v", at.Name, name, err))
	case result.Fault != nil:
		return wire.Info{}, wait.Explain(ctx, result.Fault)
	}
	return result.Agent, nil
}

// Halted lists the protected agents that cannot commit. It first waits for the peers that
// may yet find their folders to be older copies.
func (s *Service) Halted(ctx context.Context) (names []string, err error) {
	patience, cancel := context.WithTimeout(ctx, settleWait)
	defer cancel()
	var report Report
	started := wait.Poll(patience, pollEvery, func() bool {
		report, err = s.Check(ctx, "")
		return err != nil || len(report.starting) == 0
	})
	if !started {
		slices.Sort(report.starting)
		return nil, fault.New(fault.Unavailable, "these peers have yet to hear from the others since they started: %s; restart or forget any that are down",
			strings.Join(slices.Compact(report.starting), ", "))
	}
	return report.halted, err
}
