package node

import (
	"context"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/admin"
	"github.com/fpnode/fpnode/internal/membership"
	"github.com/fpnode/fpnode/internal/replica/protect"
	"github.com/fpnode/fpnode/internal/site"
	"github.com/fpnode/fpnode/internal/wait"
)

// Tables is what one peer's directory holds for a name.
type Tables struct {
	// Present is set while the agent is on this peer.
	Present bool `json:"present"`
	// Epoch and Mob are the epoch and the counter of its last stay here.
	Epoch uint64 `json:"epoch"`
	Mob   uint64 `json:"mob"`
	// Loc holds the forwarding pointers, Pres the agent's memory while it is
	// here, and Ack the peers that have yet to confirm its arrival. Each lists
	// the newest first.
	Loc  []Pointer `json:"loc"`
	Pres []Pointer `json:"pres"`
	Ack  []Pointer `json:"ack"`
	// Replica is set if this peer keeps the state of a guarded or quorum agent.
	Replica *Replica `json:"replica,omitempty"`
}

// Replica says how far one peer's copy of a protected agent has got.
type Replica struct {
	// Host, Epoch and Counter are those of the stay that it belongs to, and
	// Witnesses the guards or witnesses of that stay.
	Host      string   `json:"host"`
	Epoch     uint64   `json:"epoch"`
	Counter   uint64   `json:"counter"`
	Witnesses []string `json:"witnesses"`
	// Version rises with each batch of steps, and with each new stay.
	Version uint64 `json:"version"`
}

func replicaOf(r *membership.Table, state *protect.State) *Replica {
	if state == nil {
		return nil
	}
	stay := &state.Stay
	return &Replica{
		Host: r.Name(stay.Host), Epoch: stay.Counter.Epoch, Counter: stay.Counter.Moves,
		Witnesses: append([]string{}, r.Names(stay.Witnesses)...), Version: state.Version.Seq,
	}
}

// Pointer says that an agent was on the peer named Site at some counter.
type Pointer struct {
	Site    string `json:"site"`
	Epoch   uint64 `json:"epoch"`
	Counter uint64 `json:"counter"`
}

// Tables returns this peer's own entry for a name. It asks no other peer.
func (n *Node) Tables(name string) (Tables, error) {
	name, invalid := agentrt.CheckName(name)
	if invalid != nil {
		return Tables{}, invalid
	}
	entry, err := n.admin.Entry(name)
	if err != nil {
		return Tables{}, err
	}
	return tablesOf(n.roster.Load(), entry), nil
}

func tablesOf(r *membership.Table, entry admin.Entry) Tables {
	t := &entry.Tables
	return Tables{
		Present: t.Present,
		Epoch:   t.Mob.Epoch,
		Mob:     t.Mob.Moves,
		Loc:     pointersOf(r, t.Loc),
		Pres:    pointersOf(r, t.Pres),
		Ack:     pointersOf(r, t.Ack),
		Replica: replicaOf(r, entry.Seen.Replica),
	}
}

func pointersOf(r *membership.Table, memory addmemory.Memory) []Pointer {
	pointers := make([]Pointer, len(memory))
	for i, e := range memory {
		pointers[i] = Pointer{Site: r.Name(e.Site), Epoch: e.Counter.Epoch, Counter: e.Counter.Moves}
	}
	return pointers
}

// CountKeys counts the live keys in this peer's store, by reading all of it.
func (n *Node) CountKeys(ctx context.Context) (count int, _ error) {
	ctx, cancel := withDeadline(ctx)
	defer cancel()
	err := n.store.Scan(nil, nil, func(_, _ []byte) bool {
		count++
		return ctx.Err() == nil && n.closing.Err() == nil
	})
	switch {
	case n.closing.Err() != nil:
		return 0, n.refusal()
	case ctx.Err() != nil:
		return 0, wait.Explain(ctx, fault.New(fault.Unavailable, "the count ran out of time after %d keys; give it a longer timeout", count))
	}
	return count, err
}

// inspect reads something from the site, on the loop.
func inspect[T any](n *Node, read func(*site.Site) T) (T, error) {
	return onLoop(n, func(l *loop) T { return read(l.site) })
}

func onLoop[T any](n *Node, read func(*loop) T) (T, error) {
	var value, none T
	answered := make(chan struct{})
	n.queue.post(event{inspect: func(l *loop) {
		value = read(l)
		close(answered)
	}})
	if n.awaitUnlessStalled(answered, n.stopping.Done()) {
		return none, errStalled
	}
	select {
	case <-answered:
		return value, nil
	default:
		return none, n.refusal()
	}
}
