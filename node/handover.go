package node

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/fpnode/fpnode/internal/admin/decide"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/internal/site"
	"github.com/fpnode/fpnode/internal/wait"
)

// namesPerLine bounds the agents that one line of the log names.
const namesPerLine = 100

// HandOver prepares for Close. The peer turns unready for good, and moves its memory
// agents, and then those in use, to other peers. Idle agents that are on disk stay.
//
// It returns when nothing is left that another peer will take, when the context ends, or
// after MaxWait. Calls still work, and an agent that one of them wakes moves too: call
// HandOver again to wait for those.
func (n *Node) HandOver(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, MaxWait)
	defer cancel()
	defer context.AfterFunc(n.closing, cancel)()
	n.drain.handover.Store(true)
	// A drain gives up now, and must not change the phase later.
	if n.drain.turn.Acquire(ctx, 1) != nil {
		return
	}
	defer n.drain.turn.Release(1)
	if n.alone() || ctx.Err() != nil {
		return
	}
	if n.drain.handoverBegan.IsZero() {
		n.drain.handoverBegan = time.Now()
		n.queue.post(event{input: site.SetPhase(members.HandingOver)})
	}
	wait.Poll(ctx, drainPoll, func() bool {
		left, err := inspect(n, (*site.Site).Handover)
		return err != nil || decide.HandoverDone(left, time.Since(n.drain.handoverBegan))
	})
}

func (n *Node) handingOver() bool { return n.drain.handover.Load() }

// logLosses names the memory agents that end with this peer.
func (n *Node) logLosses() {
	names, _ := inspect(n, (*site.Site).MemoryAgents)
	for some := range slices.Chunk(names, namesPerLine) {
		log.Warn("memory agents were not handed over, and are lost with this peer", "agents", strings.Join(some, ", "))
	}
}
