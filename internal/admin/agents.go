package admin

import (
	"cmp"
	"context"
	"strings"

	"github.com/fpnode/fpnode/agentrt/host"
	"github.com/fpnode/fpnode/internal/membership"
	"github.com/fpnode/fpnode/internal/site"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/transport"
)

// Two peers have an agent during a move, and after a takeover until the old host hears of it.
var agentList = list[wire.Info]{
	key:      func(a wire.Info) string { return a.Name },
	weight:   func(a wire.Info) int { return len(a.Name) + len(a.Kind) + len(a.Witnesses)*siteBytes + itemOverhead },
	outranks: func(a, b wire.Info) bool { return a.Counter.After(b.Counter) },
}

type agentQuery struct {
	Range
	Search string
}

var listAgents = query("agents", func(s *Service, q agentQuery) (part[wire.Info], error) {
	hosted, end, err := site.Search(s.Store, q.Search, q.After, q.Count)
	self := membership.SiteOf(s.Identity().ID)
	for i := range hosted {
		hosted[i].Host, hosted[i].Memory = self, nil
	}
	return agentList.cut(part[wire.Info]{hosted, end}, MaxPageItems), err
})

// Agents lists those in the stores of some peers whose names contain the search text.
func (s *Service) Agents(ctx context.Context, peers []transport.Member, search string, r Range) (Page[wire.Info], error) {
	return agentList.page(s, peers, r, func(m transport.Member, r Range) (part[wire.Info], error) {
		return listAgents.ask(ctx, s, m.ID, agentQuery{r, search})
	})
}

// FailingStep is one that a peer is trying again.
type FailingStep struct {
	Step host.Failing
	Host string
}

var failingList = list[FailingStep]{
	key: func(f FailingStep) string { return f.Step.Agent + "\x00" + f.Step.ID },
	weight: func(f FailingStep) int {
		return len(f.Step.Agent) + len(f.Step.From) + len(f.Step.Reason) + 2*itemOverhead
	},
	outranks: func(a, b FailingStep) bool { return a.Step.Tries > b.Step.Tries },
}

// nameQuery is about one name, or about all if that is empty.
type nameQuery struct {
	Range
	Name string
}

func (q nameQuery) covers(name string) bool { return q.Name == "" || q.Name == name }

var listFailing = query("failing", func(s *Service, q nameQuery) (part[FailingStep], error) {
	from, _, _ := strings.Cut(q.After, "\x00")
	return inspect(s, func(local *site.Site) part[FailingStep] {
		return failingList.collect(q.Count, func(yield func(FailingStep) bool) {
			for f := range local.Failing(cmp.Or(q.Name, from)) {
				step := FailingStep{Step: f}
				if !q.covers(f.Agent) || failingList.key(step) > q.After && !yield(step) {
					return
				}
			}
		})
	})
})

// Failing lists the failing steps of one agent, or of all if the name is empty.
func (s *Service) Failing(ctx context.Context, name string, r Range) (Page[FailingStep], error) {
	return failingList.page(s, s.Members().Current(), r, func(m transport.Member, r Range) (part[FailingStep], error) {
		theirs, err := listFailing.ask(ctx, s, m.ID, nameQuery{r, name})
		for i := range theirs.Items {
			theirs.Items[i].Host = m.Name
		}
		return theirs, err
	})
}
