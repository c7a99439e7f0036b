package system

import (
	"context"
	"fmt"
	"syscall"
	"time"

	"github.com/fpnode/fpnode/bench/internal/load"
	"github.com/fpnode/fpnode/bench/internal/party"
)

// Outage is what the client saw of its agent's host failing.
type Outage struct {
	// Pause is from the signal to the first receipt from another host.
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

// FailHost signals the first host while the client is sending to the agent there.
// The client sends the signal, so that one clock times both ends of the pause.
func (c *Cluster) FailHost(signal syscall.Signal, bytes int) (Outage, error) {
	host := c.Hosts[0]
	return sufferOutage.On(c.Client, outageOrder{host.Name, host.PID(), signal, bytes})
}

func (p *peer) outage(order outageOrder) (outage Outage, err error) {
	body := load.Body(order.Bytes)
	var failed time.Time
	for host := order.Host; host == order.Host; outage.Sent++ {
		pending := p.node.Go(context.Background(), p.agents[0], body)
		if outage.Sent == 1 {
			failed = time.Now()
			if err := syscall.Kill(order.PID, order.Signal); err != nil {
				return Outage{}, err
			}
		}
		receipt, err := pending.Wait()
		if err != nil {
			return Outage{}, err
		}
		host = receipt.Host
	}
	if failed.IsZero() {
		return Outage{}, fmt.Errorf("the agent left %s before that failed", order.Host)
	}
	outage.Pause = time.Since(failed)
	outage.Handled, err = p.count(p.agents[0])
	return outage, err
}
