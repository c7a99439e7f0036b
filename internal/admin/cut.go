package admin

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/internal/admin/decide"
	"github.com/fpnode/fpnode/internal/membership"
	"github.com/fpnode/fpnode/internal/wait"
	"github.com/fpnode/fpnode/transport"
)

// cut is the outcome of one attempt.
type cut struct {
	taken time.Time
	// peers is those whose snapshots are of that moment.
	peers    []transport.Member
	contents map[peer.ID]contents
	// absent says why each other peer that was asked is not among them.
	absent map[addmemory.Site]error
	// unsettled is set if another attempt might include more.
	unsettled bool
}

var (
	errNoHold   = errors.New("it did not hold its commits in time; its disk or its link may be too slow")
	errNewcomer = errors.New("it joined while the backup was taken")
)

// settledCut tries until every member that answers is in one cut.
func (s *Service) settledCut(ctx context.Context, id string) (c cut) {
	for number := 1; ; number++ {
		c = s.tryCut(ctx, attempt{id, number})
		if !c.unsettled || number == cutAttempts || !wait.Sleep(ctx, cutPause+rand.N(cutPause)) {
			return c
		}
	}
}

func (s *Service) tryCut(ctx context.Context, a attempt) cut {
	c := cut{peers: s.Members().Current(), contents: map[peer.ID]contents{}, absent: map[addmemory.Site]error{}}
	// Nobody holds while a silent peer is waited for, or while streams are opened.
	c.narrow(askEach(ctx, s, keepSnapshot, c.peers, a.Backup, nil))
	answering := len(c.peers)

	rule := decide.NewCut()
	holding, cancel := context.WithTimeout(ctx, s.Snapshots.holdWait())
	askEach(holding, s, holdCommits, c.peers, a, func(m transport.Member, _ bool) { rule.Held(membership.SiteOf(m.ID)) })
	cancel()
	rule.Close()
	c.taken = time.Now()
	// A backup that is given up must not leave callers waiting for the lease.
	askEach(context.WithoutCancel(ctx), s, releaseCommits, c.peers, a, func(m transport.Member, lasted bool) {
		rule.Released(membership.SiteOf(m.ID), lasted)
	})
	late := map[peer.ID]error{}
	for _, m := range c.peers {
		if !rule.Includes(membership.SiteOf(m.ID)) {
			late[m.ID] = errNoHold
		}
	}
	c.narrow(late)

	c.narrow(askEach(ctx, s, readContents, c.peers, a.Backup, func(m transport.Member, theirs contents) { c.contents[m.ID] = theirs }))
	c.unsettled = len(c.peers) < answering || slices.ContainsFunc(c.missing(), func(m memberName) bool { return c.absent[m.Site] == nil })
	return c
}

func (c *cut) narrow(failures map[peer.ID]error) {
	c.peers = slices.DeleteFunc(c.peers, func(m transport.Member) bool { return failures[m.ID] != nil })
	for id, err := range failures {
		c.absent[membership.SiteOf(id)] = err
	}
}

// missing is the members that a cluster restored from the cut would look for in vain.
func (c *cut) missing() (missing []memberName) {
	accounted := map[addmemory.Site]bool{}
	for id, theirs := range c.contents {
		accounted[membership.SiteOf(id)] = true
		for _, m := range theirs.Left {
			accounted[m.Site] = true
		}
	}
	for _, p := range c.peers {
		for _, m := range c.contents[p.ID].Current {
			if !accounted[m.Site] {
				missing, accounted[m.Site] = append(missing, m), true
			}
		}
	}
	return missing
}

// askEach asks all the peers at once, however many they are.
func askEach[Q, A any](ctx context.Context, s *Service, c call[Q, A], peers []transport.Member, request Q, take func(transport.Member, A)) map[peer.ID]error {
	return fanOut(peers, len(peers), func(m transport.Member) (A, error) { return c.ask(ctx, s, m.ID, request) }, take)
}
