package system

import (
	"context"
	"fmt"
	"syscall"
	"time"

	"github.com/fpnode/fpnode/bench/internal/load"
	"github.com/fpnode/fpnode/bench/internal/party"
	"github.com/fpnode/fpnode/node"
)

// Outage is what the client saw of its agents' host failing.
type Outage struct {
	// Pause is from the signal until each agent has sent a receipt from another host.
	Pause         time.Duration
	Sent, Handled uint64
}

type outageOrder struct {
	Host   string
	PID    int
	Signal syscall.Signal
	Bytes  int
}

var sufferOutage = party.Define((*peer).outage)

// FailHost signals the first host, and has the client send to every agent that was there.
// The client sends the signal, so that one clock times both ends of the pause.
func (c *Cluster) FailHost(signal syscall.Signal, bytes int) (Outage, error) {
	host := c.Hosts[0]
	return sufferOutage.On(c.Client, outageOrder{host.Name, host.PID(), signal, bytes})
}

func (p *peer) outage(order outageOrder) (Outage, error) {
	if err := p.checkHost(order.Host); err != nil {
		return Outage{}, err
	}
	failed := time.Now()
	if err := syscall.Kill(order.PID, order.Signal); err != nil {
		return Outage{}, err
	}
	var outage Outage
	body := load.Body(order.Bytes)
	// A signal takes a moment, in which the host may still answer.
	for waiting := p.agents; len(waiting) > 0; {
		pending := make([]*node.Pending, len(waiting))
		for i, agent := range waiting {
			pending[i] = p.node.Go(context.Background(), agent, body)
		}
		var again []string
		for i, agent := range waiting {
			receipt, err := pending[i].Wait()
			if err != nil {
				return Outage{}, err
			}
			if receipt.Host == order.Host {
				again = append(again, agent)
			}
		}
		outage.Sent, waiting = outage.Sent+uint64(len(waiting)), again
	}
	outage.Pause = time.Since(failed)
	var err error
	outage.Handled, err = p.handled(party.None{})
	return outage, err
}

// checkHost fails if an agent is not on the host, whose failure would then not touch it.
func (p *peer) checkHost(host string) error {
	return load.InParallel(atOnce, 0, len(p.agents), func(i int) error {
		receipt, err := p.node.Go(context.Background(), p.agents[i], nil).Wait()
		if err == nil && receipt.Host != host {
			return fmt.Errorf("%s left %s before that failed", p.agents[i], host)
		}
		return err
	})
}
