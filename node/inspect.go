package node

import (
	"context"
	"runtime"
	"runtime/metrics"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/protect"
	"github.com/fpnode/fpnode/internal/site"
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

func (r *roster) replica(state *protect.State) *Replica {
	if state == nil {
		return nil
	}
	stay := &state.Stay
	return &Replica{
		Host: r.name(stay.Host), Epoch: stay.Counter.Epoch, Counter: stay.Counter.Moves,
		Witnesses: append([]string{}, r.names(stay.Witnesses)...), Version: state.Version.Seq,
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
	t, err := inspect(n, func(s *site.Site) directory.Tables { return s.Tables(name) })
	if err != nil {
		return Tables{}, err
	}
	seen, err := n.ownSighting(name)
	if err != nil {
		return Tables{}, err
	}
	roster := n.roster.Load()
	return Tables{
		Present: t.Present,
		Epoch:   t.Mob.Epoch,
		Mob:     t.Mob.Moves,
		Loc:     roster.pointers(t.Loc),
		Pres:    roster.pointers(t.Pres),
		Ack:     roster.pointers(t.Ack),
		Replica: roster.replica(seen.Replica),
	}, nil
}

func (r *roster) pointers(memory addmemory.Memory) []Pointer {
	pointers := make([]Pointer, len(memory))
	for i, e := range memory {
		pointers[i] = Pointer{Site: r.name(e.Site), Epoch: e.Counter.Epoch, Counter: e.Counter.Moves}
	}
	return pointers
}

// Stats counts what a peer has done since it started, and what it holds now.
type Stats struct {
	// AcksSent counts each ack of an arrival once, and AcksResent its repeats.
	AcksSent   uint64 `json:"acks_sent"`
	AcksResent uint64 `json:"acks_resent"`
	// Steps, Forwards and Duplicates count messages: those handled here, passed
	// on, and dropped as repeats.
	Steps      uint64 `json:"steps"`
	Forwards   uint64 `json:"forwards"`
	Duplicates uint64 `json:"duplicates"`
	// Probes counts the times that this peer asked a host for overdue receipts.
	Probes uint64 `json:"probes"`
	// Arrivals counts the agents that moved here, and Departures those that moved away.
	Arrivals   uint64 `json:"arrivals"`
	Departures uint64 `json:"departures"`
	// Repairs counts the times that an agent here replaced a dead peer in its memory.
	Repairs uint64 `json:"repairs"`
	// Takeovers counts the protected agents that went on here after their host had
	// failed, and Forks the copies that were stopped here because another had won.
	Takeovers uint64 `json:"takeovers"`
	Forks     uint64 `json:"forks"`
	// LettersDropped counts the dead letters for which there was no room.
	LettersDropped uint64 `json:"letters_dropped"`
	// Commits counts syncs of the store.
	Commits uint64 `json:"commits"`
	// FramesSent and BytesSent count what was written to links, and FramesDropped
	// what was not, because a link was down or full.
	FramesSent    uint64 `json:"frames_sent"`
	BytesSent     uint64 `json:"bytes_sent"`
	FramesDropped uint64 `json:"frames_dropped"`

	// Held counts the messages kept here on their way to another peer.
	Held int `json:"held"`
	// Outbox counts this peer's own messages that have not ended.
	Outbox int `json:"outbox"`
	// Resident counts the names in memory.
	Resident int `json:"resident"`
	// DeadLetters counts those kept here.
	DeadLetters int `json:"dead_letters"`
	// Undecided counts the steps whose changes this peer's place holds.
	Undecided int `json:"undecided"`
	// Abandoned counts the handlers that overran their time and have still not returned.
	Abandoned int `json:"abandoned"`
	// Awaited names the peers that an older copy of the store needs to catch up.
	Awaited []string `json:"awaited,omitempty"`
	// Goroutines and HeapBytes are those of the whole process. The heap includes
	// garbage that has not been collected yet.
	Goroutines int    `json:"goroutines"`
	HeapBytes  uint64 `json:"heap_bytes"`
}

// Stats returns this peer's counters.
func (n *Node) Stats() (Stats, error) {
	s, err := inspect(n, (*site.Site).Stats)
	if err != nil {
		return Stats{}, err
	}
	links := n.transport.Stats()
	heap := []metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}}
	metrics.Read(heap)
	return Stats{
		AcksSent:       s.AcksSent,
		AcksResent:     s.AcksResent,
		Steps:          s.Steps,
		Forwards:       s.Forwards,
		Duplicates:     s.Duplicates,
		Probes:         s.Probes,
		Arrivals:       s.Arrivals,
		Commits:        s.Commits,
		FramesSent:     links.FramesSent,
		BytesSent:      links.BytesSent,
		FramesDropped:  links.FramesDropped,
		Held:           s.Held,
		Outbox:         s.Outbox,
		Resident:       s.Resident,
		Departures:     s.Departures,
		Repairs:        s.Repairs,
		Takeovers:      s.Takeovers,
		Forks:          s.Forks,
		LettersDropped: s.LettersDropped,
		DeadLetters:    s.Letters,
		Undecided:      n.depot.Undecided(),
		Abandoned:      int(n.workers.abandoned.Load()),
		Awaited:        s.Awaited,
		Goroutines:     runtime.NumGoroutine(),
		HeapBytes:      heap[0].Value.Uint64(),
	}, nil
}

// CountKeys counts the live keys in this peer's store, by reading all of it.
func (n *Node) CountKeys(ctx context.Context) (count int, _ error) {
	ctx, cancel := context.WithDeadline(ctx, deadline(ctx, time.Now()))
	defer cancel()
	err := n.store.Scan(nil, nil, func(_, _ []byte) bool {
		count++
		return ctx.Err() == nil && n.closing.Err() == nil
	})
	switch {
	case n.closing.Err() != nil:
		return 0, n.refusal()
	case ctx.Err() != nil:
		return 0, explain(ctx, fault.New(fault.Unavailable, "the count ran out of time after %d keys; give it a longer timeout", count))
	}
	return count, err
}

// inspect reads something from the site, on the loop.
func inspect[T any](n *Node, read func(*site.Site) T) (T, error) {
	return onLoop(n, func(l *loop) T { return read(l.site) })
}

func onLoop[T any](n *Node, read func(*loop) T) (T, error) {
	answer := make(chan T, 1)
	n.queue.post(event{inspect: func(l *loop) { answer <- read(l) }})
	select {
	case value := <-answer:
		return value, nil
	case <-n.stopping.Done():
		var none T
		return none, n.refusal()
	}
}
