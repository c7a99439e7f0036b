package node

import (
	"runtime"
	"runtime/metrics"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/histogram"
	"github.com/fpnode/fpnode/internal/site"
)

// Stats counts what a peer has done since it started, and what it holds now.
type Stats struct {
	// Deliveries counts the messages from this peer and its agents that took effect,
	// and Failures the others, by the code with which they ended.
	Deliveries uint64                `json:"deliveries"`
	Failures   map[fault.Code]uint64 `json:"failures"`
	// Latency has the seconds from each delivery's entering its outbox to its receipt,
	// and Hops the links that it crossed.
	Latency Histogram `json:"latency"`
	Hops    Histogram `json:"hops"`
	// Resends counts the messages that were sent again for want of a receipt.
	Resends uint64 `json:"resends"`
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
	// Commits counts syncs of the store.
	Commits uint64 `json:"commits"`
	// CommitTime has the seconds that each of them took.
	CommitTime Histogram `json:"commit_time"`
	// FramesSent and BytesSent count what was written to links, and FramesDropped
	// the bundles of frames that were not, because a link was down or full.
	FramesSent    uint64 `json:"frames_sent"`
	BytesSent     uint64 `json:"bytes_sent"`
	FramesDropped uint64 `json:"frames_dropped"`

	// Agents counts those that this peer hosts, asleep or not, as of its last commit.
	// Short counts the ones among them that lack a guard or witness, or cannot reach one.
	Agents map[Protection]int `json:"agents"`
	Short  int                `json:"short"`
	// AgentInboxes counts the messages that have reached an agent here and are not yet
	// handled, and AgentOutboxes those that agents here have sent and that have not ended.
	AgentInboxes  int `json:"agent_inboxes"`
	AgentOutboxes int `json:"agent_outboxes"`
	// Running counts the agents whose handler runs, or waits for its turn to.
	Running int `json:"running"`
	// QueuedBytes estimates the size of the frames that wait for a link.
	QueuedBytes int `json:"queued_bytes"`
	// Held counts the messages kept here on their way to another peer.
	Held int `json:"held"`
	// Outbox counts this peer's own messages that have not ended.
	Outbox int `json:"outbox"`
	// Resident counts the names in memory.
	Resident int `json:"resident"`
	// DeadLetters counts those kept here.
	DeadLetters int `json:"dead_letters"`
	// Failing counts the agents here with a step that has failed, and is being tried again.
	Failing int `json:"failing"`
	// Undecided counts the steps whose changes this peer's place holds.
	Undecided int `json:"undecided"`
	// Abandoned counts the handlers that overran their time and have still not returned.
	Abandoned int `json:"abandoned"`
	// Settled is set once the registrars have taken in the last change of members. Until
	// then, a name needs a majority among the earlier members too.
	Settled bool `json:"settled"`
	// Awaited names the peers that this one waits for after a start, before it serves.
	Awaited []string `json:"awaited,omitempty"`
	// Disk is the state of this peer's. It is full when DiskFreeBytes falls below DiskReserveBytes.
	// Both are zero if the system does not tell.
	Disk             DiskState `json:"disk"`
	DiskFreeBytes    uint64    `json:"disk_free_bytes"`
	DiskReserveBytes uint64    `json:"disk_reserve_bytes"`
	// Goroutines and HeapBytes are those of the whole process. The heap includes
	// garbage that has not been collected yet.
	Goroutines int    `json:"goroutines"`
	HeapBytes  uint64 `json:"heap_bytes"`
}

// Histogram sorts observations by their size.
type Histogram struct {
	// Count and Sum include those that are above every bucket.
	Count uint64  `json:"count"`
	Sum   float64 `json:"sum"`
	// Buckets has the lowest first, and each includes those before it.
	Buckets []Bucket `json:"buckets"`
}

// Bucket counts the observations up to some size.
type Bucket struct {
	AtMost float64 `json:"at_most"`
	Count  uint64  `json:"count"`
}

func newHistogram(h *histogram.Histogram) Histogram {
	whole := Histogram{Count: h.Count(), Sum: h.Sum()}
	for bound, count := range h.Buckets() {
		whole.Buckets = append(whole.Buckets, Bucket{AtMost: bound, Count: count})
	}
	return whole
}

// Stats returns this peer's counters. It reads nothing from the disk or from other
// peers, and takes no longer with a million agents than with one.
func (n *Node) Stats() (Stats, error) {
	type figures struct {
		site.Stats
		running int
	}
	s, err := onLoop(n, func(l *loop) figures { return figures{l.site.Stats(), l.runs.running + len(l.runs.backlog)} })
	if err != nil {
		return Stats{}, err
	}
	s.Failures[fault.Overloaded] += n.queue.turnedAway.Load()
	links, space := n.transport.Stats(), n.store.Space()
	heap := []metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}}
	metrics.Read(heap)
	return Stats{
		Deliveries:       s.Latency.Count(),
		Failures:         s.Failures,
		Latency:          newHistogram(&s.Latency),
		Hops:             newHistogram(&s.Hops),
		Resends:          s.Resends,
		CommitTime:       newHistogram(&s.SyncTime),
		Agents:           s.Agents,
		Short:            s.Short,
		AgentInboxes:     s.AgentInboxes,
		AgentOutboxes:    s.AgentOutboxes,
		Running:          s.running,
		QueuedBytes:      links.QueuedBytes,
		AcksSent:         s.AcksSent,
		AcksResent:       s.AcksResent,
		Steps:            s.Steps,
		Forwards:         s.Forwards,
		Duplicates:       s.Duplicates,
		Probes:           s.Probes,
		Arrivals:         s.Arrivals,
		Commits:          s.Commits,
		FramesSent:       n.queue.loop.bundler.written.Load(),
		BytesSent:        links.BytesSent,
		FramesDropped:    links.FramesDropped,
		Held:             s.Held,
		Outbox:           s.Outbox,
		Resident:         s.Resident,
		Departures:       s.Departures,
		Repairs:          s.Repairs,
		Takeovers:        s.Takeovers,
		Forks:            s.Forks,
		Failing:          s.Failing,
		DeadLetters:      s.Letters,
		Undecided:        n.place.Undecided(),
		Abandoned:        n.workers.Abandoned(),
		Settled:          s.Settled,
		Awaited:          s.Awaited,
		Disk:             diskState(n.ownDisk()),
		DiskFreeBytes:    space.Free,
		DiskReserveBytes: space.Reserve,
		Goroutines:       runtime.NumGoroutine(),
		HeapBytes:        heap[0].Value.Uint64(),
	}, nil
}
