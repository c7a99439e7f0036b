package node

import (
	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/directory"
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
	roster := n.roster.Load()
	return Tables{
		Present: t.Present,
		Epoch:   t.Mob.Epoch,
		Mob:     t.Mob.Moves,
		Loc:     roster.pointers(t.Loc),
		Pres:    roster.pointers(t.Pres),
		Ack:     roster.pointers(t.Ack),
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
	// Arrivals counts the agents that moved here.
	Arrivals uint64 `json:"arrivals"`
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
}

// Stats returns this peer's counters.
func (n *Node) Stats() (Stats, error) {
	s, err := inspect(n, (*site.Site).Stats)
	if err != nil {
		return Stats{}, err
	}
	links := n.transport.Stats()
	return Stats{
		AcksSent:      s.AcksSent,
		AcksResent:    s.AcksResent,
		Steps:         s.Steps,
		Forwards:      s.Forwards,
		Duplicates:    s.Duplicates,
		Probes:        s.Probes,
		Arrivals:      s.Arrivals,
		Commits:       s.Commits,
		FramesSent:    links.FramesSent,
		BytesSent:     links.BytesSent,
		FramesDropped: links.FramesDropped,
		Held:          s.Held,
		Outbox:        s.Outbox,
		Resident:      s.Resident,
	}, nil
}

// inspect reads something from the site, on the loop.
func inspect[T any](n *Node, read func(*site.Site) T) (T, error) {
	answer := make(chan T, 1)
	n.queue.post(event{inspect: func(s *site.Site) { answer <- read(s) }})
	select {
	case value := <-answer:
		return value, nil
	case <-n.stopping.Done():
		var none T
		return none, n.refusal()
	}
}
