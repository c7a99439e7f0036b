package site

import (
	"maps"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/histogram"
	"github.com/fpnode/fpnode/router"
	"github.com/fpnode/fpnode/router/stream"
)

// Stats counts what a site has done since it started, and what it holds now.
type Stats struct {
	// Latency and Hops have an observation for each message from this site or its
	// agents that took effect. Failures counts the others.
	Latency, Hops histogram.Histogram
	Failures      map[fault.Code]uint64
	// SyncTime has one for each commit.
	SyncTime histogram.Histogram

	// AcksSent counts each ack of an arrival once; AcksResent counts its repeats.
	AcksSent, AcksResent uint64
	// Steps, Forwards, Resends and Duplicates count messages.
	Steps, Forwards           uint64
	Resends, Duplicates       uint64
	Probes, Arrivals, Commits uint64
	Departures, Repairs       uint64
	Takeovers, Forks          uint64
	// Spins counts the times that tasks never stopped waking each other: a bug.
	Spins uint64

	// Agents counts those that are here, as of the last commit. Short counts the ones
	// among them that lack a guard or witness, or cannot reach one.
	Agents map[agentrt.Protection]int
	Short  int
	// Held counts the messages kept here on their way to another site.
	Held int
	// Outbox counts this peer's own messages that have not ended.
	Outbox int
	// AgentInboxes and AgentOutboxes count the messages in the queues of all agents.
	AgentInboxes, AgentOutboxes int
	// Resident counts the names in memory.
	Resident int
	// Letters counts the dead letters kept here.
	Letters int
	// Failing counts the agents with a step that is being tried again.
	Failing int
	// Settled is set if only the current members' registrars count.
	Settled bool
	// Unsynced is set while a write waits for the disk.
	Unsynced bool
	// Holding is set until the store is known to be current, and Behind while it is an
	// older copy that catches up. Awaited names the peers from which it has yet to hear.
	Holding, Behind bool
	Awaited         []string
}

func newStats() Stats {
	return Stats{
		Latency: histogram.OfSeconds(), Hops: histogram.OfHops(), SyncTime: histogram.OfSeconds(),
		Failures: map[fault.Code]uint64{
			fault.Invalid: 0, fault.UnknownKind: 0, fault.UnknownPeer: 0, fault.UnknownAgent: 0, fault.Conflict: 0, fault.AgentLost: 0,
			fault.TooLarge: 0, fault.HandlerFailed: 0, fault.Overloaded: 0, fault.Unavailable: 0, fault.OutcomeUnknown: 0,
		},
	}
}

// countFailure adds no key to Failures, since the code may be another site's.
func (s *Site) countFailure(code fault.Code) {
	if _, known := s.stats.Failures[code]; !known {
		code = fault.OutcomeUnknown
	}
	s.stats.Failures[code]++
}

// Stats reports the site's counters. What it costs does not depend on the number of agents.
func (s *Site) Stats() Stats {
	stats := s.stats
	stats.Failures, stats.Agents, stats.Short = maps.Clone(stats.Failures), maps.Clone(s.census.agents), s.census.short
	stats.Held, stats.Outbox, stats.Resident = s.held.count, s.queued.count, len(s.names)
	stats.Failing = len(s.failing)
	stats.Letters, stats.Unsynced = int(s.state.Letters), s.issued > s.synced || s.urgent || !s.lazyAt.IsZero()
	stats.Settled, stats.Behind, stats.Awaited = s.views.settled(), s.state.Behind, s.past.awaited()
	stats.Holding = s.past.holding
	return stats
}

// countEnd counts a message that has left its outbox. r is nil if no host answered.
func (s *Site) countEnd(p *stream.Pending, failure *fault.Error, r *router.Receipt) {
	switch {
	case p.Op != router.OpDeliver && p.Op != router.OpAsk:
	case failure != nil:
		s.countFailure(failure.Code)
	case r != nil:
		s.stats.Latency.AddWait(s.uptime - p.Queued)
		s.stats.Hops.Add(float64(r.Hops))
	}
}

// countResends leaves out queries, since a read that waits for mail is repeated as a
// matter of course.
func (x *sender) countResends(messages int) {
	if x.lane != router.Queries {
		x.s.stats.Resends += uint64(messages)
	}
}

// depths is an agent's share of Stats.AgentInboxes and Stats.AgentOutboxes.
type depths struct{ inbox, outbox int32 }

// countQueues must follow each change to the agent's queues, and its retirement.
func (a *agent) countQueues() {
	var now depths
	if !a.retired {
		now = depths{int32(a.inbox.Count(router.Steps)), int32(a.outbox.count)}
	}
	stats := &a.n.s.stats
	stats.AgentInboxes += int(now.inbox - a.counted.inbox)
	stats.AgentOutboxes += int(now.outbox - a.counted.outbox)
	a.counted = now
}
