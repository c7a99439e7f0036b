package node

import (
	"context"
	"maps"
	"sync"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/agentrt/host"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/journey/inquiry"
	"github.com/fpnode/fpnode/internal/journey/place"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/site"
)

// Place returns the value that visiting agents have left under a key in this peer's
// store, or fault.NotFound. It shows only the steps that have committed.
func (n *Node) Place(ctx context.Context, key string) ([]byte, error) {
	if n.Err() != nil {
		return nil, n.refusal()
	}
	value, err := n.place.Get(ctx, key)
	if err == nil && value == nil {
		err = fault.New(fault.NotFound, "this peer's place has no key %.300q; each peer has a store of its own", key)
	}
	return value, err
}

// doubtPause is how long a step stays undecided before its agent is asked about it.
const doubtPause = time.Second

// placeDriver drives the peer's place for its site.
type placeDriver struct {
	*place.Place
	node *Node
	// timeout bounds each call to a resource.
	timeout time.Duration

	mu sync.Mutex
	// settling has the transactions whose decision is being handed over, and failing
	// those for which that has failed before.
	settling, failing map[string]bool
}

func checkResources(resources map[string]agentrt.Resource) error {
	for name, resource := range resources {
		switch {
		case name == agentrt.Store:
			return fault.New(fault.Invalid, "the resource %q is built in; give yours another name", name)
		case name == "" || len(name) > limit.NameBytes:
			return fault.New(fault.Invalid, "a resource's name has 1 to %d bytes, not %d", limit.NameBytes, len(name))
		case resource == nil:
			return fault.New(fault.Invalid, "the resource %q is nil", name)
		}
	}
	return nil
}

func (n *Node) openPlace(resources map[string]agentrt.Resource) (err error) {
	timeout := n.profile.StepTimeout
	n.place = &placeDriver{node: n, timeout: timeout, settling: map[string]bool{}, failing: map[string]bool{}}
	// A step that waits for a key must have time left to say so.
	n.place.Place, err = place.Open(place.Config{Disk: n.store, Resources: maps.Clone(resources), Patience: min(limit.KeyWait, timeout/2)})
	return err
}

// Prepare implements host.Place.
func (d *placeDriver) Prepare(tx host.Tx, resource string, request []byte) ([]byte, error) {
	ctx, cancel := context.WithTimeout(d.node.stopping, d.timeout)
	defer cancel()
	return d.Place.Prepare(ctx, tx, resource, request)
}

// Abort implements host.Place. If it fails, the transaction becomes a doubt.
func (d *placeDriver) Abort(id string) { d.settle(id, false) }

// deliver hands decisions to the place, and never blocks. One that is dropped, or
// that fails, will come again.
func (d *placeDriver) deliver(settlements []inquiry.Settlement) {
	for _, s := range settlements {
		if !d.claim(s.Tx) {
			continue
		}
		d.node.workers.Go(func() {
			if d.settle(s.Tx, s.Commit) {
				d.node.queue.post(event{input: site.Settled(s)})
			}
			d.mu.Lock()
			defer d.mu.Unlock()
			delete(d.settling, s.Tx)
		})
	}
}

func (d *placeDriver) claim(id string) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.settling[id] || len(d.settling) > limit.Transactions {
		return false
	}
	d.settling[id] = true
	return true
}

func (d *placeDriver) settle(id string, commit bool) (settled bool) {
	ctx, cancel := context.WithTimeout(d.node.stopping, d.timeout)
	defer cancel()
	err := d.Settle(ctx, id, commit)

	d.mu.Lock()
	defer d.mu.Unlock()
	if err == nil {
		delete(d.failing, id)
	} else if !d.failing[id] && d.node.Err() == nil {
		d.failing[id] = true
		log.Warn("a step's outcome did not reach its resource, and will be tried until it does", "transaction", id, "commit", commit, "err", err.Error())
	}
	return err == nil
}

// reportUndecided has the site ask about the steps that stay undecided, and the place forget
// those that are long decided.
func (d *placeDriver) reportUndecided() {
	ticker := time.NewTicker(doubtPause)
	defer ticker.Stop()
	for asking := false; ; {
		select {
		case <-d.node.stopping.Done():
			return
		case <-ticker.C:
		}
		if err := d.Age(doubtPause); err != nil && d.node.Err() == nil {
			log.Warn("the place could not forget old steps", "err", err.Error())
		}
		// An empty list ends the last inquiries.
		if doubts := d.Doubts(); asking || len(doubts) > 0 {
			asking = len(doubts) > 0
			d.node.queue.post(event{input: site.Doubts(doubts)})
		}
	}
}
