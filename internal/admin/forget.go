package admin

import (
	"context"
	"errors"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/admin/decide"
	"github.com/fpnode/fpnode/internal/membership"
	"github.com/fpnode/fpnode/internal/site"
	"github.com/fpnode/fpnode/internal/wait"
	"github.com/fpnode/fpnode/transport"
)

var readStoreReport = query("store-report", func(s *Service, about addmemory.Site) (decide.StoreReport, error) {
	return inspect(s, func(local *site.Site) decide.StoreReport {
		return decide.StoreReport{Watched: local.Watched(about), Behind: local.Stats().Behind}
	})
})

// Forget calls expel for a suspect member, unless that needs force and has none.
func (s *Service) Forget(ctx context.Context, member transport.Member, force bool, expel func(peer.ID) error) error {
	if !s.isSuspect(ctx, member) {
		return fault.New(fault.Conflict, "peer %q is alive, and only a suspect one can be forgotten; run `fpnode drain --leave` on it instead", member.Name)
	}
	forget := decide.Forget{Peer: membership.SiteOf(member.ID)}
	if err := s.addAgents(ctx, &forget, member); err != nil {
		return err
	}
	members := s.Members()
	silent := readStoreReport.askAll(ctx, s, members.Current(member.ID), forget.Peer, func(m transport.Member, theirs decide.StoreReport) {
		forget.AddMember(m.Name, theirs)
	})
	forget.Unreachable = append(forget.Unreachable, silent...)
	if err := forget.Objection(members); err != nil && !force {
		return err
	}
	if err := expel(member.ID); err != nil {
		return err
	}
	if len(forget.Unreachable) == 0 {
		s.awaitFreed(ctx, forget.Lost())
	}
	return nil
}

// isSuspect gives a peer that has only just died the time to be missed.
func (s *Service) isSuspect(ctx context.Context, member transport.Member) bool {
	wait.Poll(ctx, pollEvery, func() bool {
		_, err := listAgents.ask(ctx, s, member.ID, agentQuery{Range: Range{Count: 1}})
		return err == nil || !s.Alive(member.ID) || s.Stopped() != nil
	})
	return !s.Alive(member.ID)
}

func (s *Service) addAgents(ctx context.Context, forget *decide.Forget, member transport.Member) error {
	for r := (Range{Count: MaxPageItems}); ; {
		members := s.Members()
		page, err := s.LastSeen(ctx, members, member, r)
		if err != nil {
			return err
		}
		for _, seen := range page.Items {
			forget.AddAgent(seen, members)
		}
		forget.Unreachable = append(forget.Unreachable, page.Unreachable...)
		if page.Next == "" {
			return nil
		}
		r.After = page.Next
	}
}

// awaitFreed waits until the registrars have settled, and until each name is either
// found or free. The peer is forgotten however this ends.
func (s *Service) awaitFreed(ctx context.Context, names []string) {
	ctx, cancel := context.WithTimeout(ctx, settleWait)
	defer cancel()
	var lookups []site.Request
	for _, name := range names {
		lookups = append(lookups, site.Request{Name: name, Op: site.Locate{}})
	}
	wait.Poll(ctx, pollEvery, func() bool {
		var again []site.Request
		for i, err := range s.submitAll(ctx, lookups) {
			if errors.Is(err, fault.Unavailable) {
				again = append(again, lookups[i])
			}
		}
		lookups = again
		stats, err := s.stats()
		return err != nil || stats.Settled && len(lookups) == 0
	})
}
