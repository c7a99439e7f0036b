package system

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fpnode/fpnode/bench/internal/load"
	"github.com/fpnode/fpnode/bench/internal/party"
	"github.com/fpnode/fpnode/node"
)

// watch is the calls to the bystanders, while they go on.
type watch struct {
	over     atomic.Bool
	callers  sync.WaitGroup
	longest  []time.Duration
	failures []error
}

var (
	startWatch = party.Define((*peer).startWatch)
	endWatch   = party.Define((*peer).endWatch)
)

// Bystander puts a small disk agent on each host that is not doomed. While work
// runs, the client calls each of them, one call at a time. It returns the longest wait.
func (c *Cluster) Bystander(work func() error) (time.Duration, error) {
	var hosts []string
	for _, host := range c.Hosts {
		if !host.Doomed {
			hosts = append(hosts, host.Name)
		}
	}
	if err := startWatch.Do(c.Client, hosts); err != nil {
		return 0, err
	}
	failure := work()
	longest, err := endWatch.On(c.Client, party.None{})
	return longest, cmp.Or(failure, err)
}

func (p *peer) startWatch(hosts []string) (party.None, error) {
	p.watches++
	w := &watch{longest: make([]time.Duration, len(hosts)), failures: make([]error, len(hosts))}
	p.watch = w
	for i, host := range hosts {
		name := fmt.Sprintf("bystander/%s/%d", host, p.watches)
		if _, err := p.node.Spawn(context.Background(), name, node.Spec{Kind: Keeper, On: host}); err != nil {
			return party.None{}, err
		}
		// This opens the stream, which is no part of the wait.
		if _, err := p.count(name); err != nil {
			return party.None{}, err
		}
		w.callers.Go(func() { w.longest[i], w.failures[i] = p.keepCalling(name, &w.over) })
	}
	return party.None{}, nil
}

// watchPause keeps the bystanders' calls from being a load themselves.
const watchPause = time.Millisecond

func (p *peer) keepCalling(name string, over *atomic.Bool) (longest time.Duration, _ error) {
	body, sent := load.Body(128), uint64(0)
	for ; sent == 0 || !over.Load(); sent++ {
		began := time.Now()
		if _, err := p.node.Call(context.Background(), name, body); err != nil {
			return 0, err
		}
		longest = max(longest, time.Since(began))
		time.Sleep(watchPause)
	}
	handled, err := p.count(name)
	if err == nil && handled != sent {
		err = fmt.Errorf("%s was sent %d messages, but handled %d", name, sent, handled)
	}
	return longest, err
}

func (p *peer) endWatch(party.None) (time.Duration, error) {
	p.watch.over.Store(true)
	p.watch.callers.Wait()
	return slices.Max(p.watch.longest), errors.Join(p.watch.failures...)
}
