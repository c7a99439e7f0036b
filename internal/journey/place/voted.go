package place

import (
	"context"
	"strings"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/agentrt/host"
)

// votedPrefix begins the ID of a transaction that a jury decides, so that no agent is
// asked about it. A site's IDs begin with a hexadecimal digit.
const votedPrefix = "voted-"

// Voted is the transaction of one run of a voted step.
func Voted(agent, step, run string) host.Tx {
	return host.Tx{Transaction: agentrt.Transaction{ID: votedPrefix + step + "-" + run, Step: step, Agent: agent}}
}

// SettleVoted is Settle for whichever run of a voted step is open. The caller undoes
// one run before it starts the next.
func (p *Place) SettleVoted(ctx context.Context, step string, commit bool) error {
	var runs []string
	p.mu.Lock()
	for id, t := range p.open {
		if t.Tx.Step == step && strings.HasPrefix(id, votedPrefix) {
			runs = append(runs, id)
		}
	}
	p.mu.Unlock()
	for _, id := range runs {
		if err := p.Settle(ctx, id, commit); err != nil {
			return err
		}
	}
	return nil
}
