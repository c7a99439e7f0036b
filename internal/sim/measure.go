package sim

import (
	"fmt"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/directory/registry"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/site"
	"github.com/fpnode/fpnode/router"
)

// Cost is what one message took to reach an agent, on average.
type Cost struct {
	Inform registry.InformMode `json:"inform"`
	Route  router.Mode         `json:"route"`
	// Hops and Batches are for a sender's first message since the agent's walk;
	// Batches counts the frames that carried it. Frames counts all frames:
	// lookups, confirmations, clears and the receipt too.
	Hops    float64 `json:"hops"`
	Batches float64 `json:"copies"`
	Frames  float64 `json:"frames"`
	// RepeatHops is for the same sender's next message.
	RepeatHops float64 `json:"hops_again"`
}

// SitesMax bounds a simulated cluster.
const SitesMax = 2000

// The walk has walkPerSite moves for each site. Each route is then tried from
// at most samples sites.
const (
	walkPerSite = 5
	samples     = 100
)

// Measure walks an agent at random through a faultless cluster, and reports the
// cost of reaching it by each route.
func Measure(seed uint64, sites, redundancy int, inform registry.InformMode) ([]Cost, error) {
	w := newWorld(seed)
	w.redundancy, w.inform, w.unchecked, w.timing = redundancy, inform, true, engine.LAN()
	w.found(sites)
	d := w.dice(0, 0)
	var costs []Cost
	for _, route := range []router.Mode{router.Simple, router.Failover, router.Flood} {
		// Each route has its own agent, since an inform shortens the next route.
		name := string(route)
		w.walk(name, d)
		cost, senders := Cost{Inform: inform, Route: route}, d.Perm(sites)[:min(sites, samples)]
		for _, i := range senders {
			send := site.Request{Name: name, Op: &site.Send{Route: route, Body: []byte("total")}}
			frames, batches := w.frames, w.batches
			cost.Hops += float64(w.must(w.peers[i], send).Hops)
			w.runFor(time.Duration(sites) * w.delay / 4)
			cost.Frames += float64(w.frames - frames)
			cost.Batches += float64(w.batches - batches)
			cost.RepeatHops += float64(w.must(w.peers[i], send).Hops)
			w.runFor(2 * w.timing.StreamIdle)
		}
		for _, sum := range []*float64{&cost.Hops, &cost.Batches, &cost.Frames, &cost.RepeatHops} {
			*sum /= float64(len(senders))
		}
		costs = append(costs, cost)
	}
	if w.violation != nil {
		return nil, fmt.Errorf("measuring %d sites: %w", sites, w.violation)
	}
	return costs, nil
}

func (w *world) walk(name string, d dice) {
	host := w.peers[0]
	w.must(host, site.Request{Name: name, Op: site.Spawn{Spec: agentrt.Spec{Kind: ledgerKind}}})
	for left := walkPerSite * len(w.peers); left > 0; left-- {
		// Only the last announcements leave a trace, and there would be millions.
		w.deaf = left > 2*w.redundancy
		next := w.peers[d.IntN(len(w.peers))]
		w.must(host, site.Request{Name: name, Op: site.Move{To: next.name}})
		host = next
	}
	w.runFor(time.Minute)
}

// must makes a call that has no reason to fail.
func (w *world) must(p *peer, r site.Request) engine.Result {
	result := w.ask(p, r)
	if result == nil {
		return engine.Result{}
	}
	if result.Fault != nil {
		w.failf("delivers", "without any fault, peer %s was told: %v", p.name, result.Fault)
	}
	return *result
}
