package node

import (
	"context"
	"time"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/site"
)

// readyWait is how long Ready waits for the loop.
const readyWait = 2 * time.Second

// Ready is nil if a load balancer should send callers to this peer. Otherwise it is
// fault.Unavailable with the reason, which names no peer, agent or file.
func (n *Node) Ready(ctx context.Context) error {
	if reason := n.unready(ctx); reason != "" {
		return fault.New(fault.Unavailable, "the peer %s", reason)
	}
	return nil
}

// unready has every reason. Those that need no answer from the loop come first.
func (n *Node) unready(ctx context.Context) string {
	switch {
	case n.closing.Err() != nil || n.handingOver():
		return "is stopping"
	case n.disk.stalled.Load():
		return "has a disk that has stalled"
	case n.DrainProgress().State != Serving:
		return "is draining, or has been drained"
	}
	ctx, cancel := context.WithTimeout(ctx, readyWait)
	defer cancel()
	answer := make(chan site.Stats, 1)
	n.queue.post(event{inspect: func(l *loop) { answer <- l.site.Stats() }})
	var stats site.Stats
	select {
	case stats = <-answer:
	case <-n.closing.Done():
		return "is stopping"
	case <-ctx.Done():
		return "is too busy to answer"
	}
	switch {
	case stats.Behind:
		return "is catching up after a restore"
	case stats.Holding:
		return "is starting, and waits for another to confirm that its folder is current"
	case 2*stats.Alive < stats.Members:
		// With half, as the survivor of two, it serves its own agents and no other side can do more.
		return "is cut off from most of its cluster"
	}
	return ""
}
