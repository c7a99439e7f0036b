package site

import (
	"maps"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/router"
)

// Stats counts what a site has done since it started, and what it holds now.
type Stats struct {
	engine.Counters
	// Forwards counts the messages passed on for other sites.
	Forwards uint64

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

// Stats reports the site's counters. What it costs does not depend on the number of agents.
func (s *Site) Stats() Stats {
	stats := Stats{Counters: s.engine.Counters, Forwards: s.router.Forwards(), AgentInboxes: s.agentInboxes, AgentOutboxes: s.agentOutboxes}
	letters, _ := s.letters.Usage()
	stats.Failures, stats.Agents, stats.Short = maps.Clone(stats.Failures), maps.Clone(s.census.agents), s.census.short
	stats.Held, stats.Outbox, stats.Resident = s.router.Held(), s.senders.Queued(), len(s.names)
	stats.Failing = len(s.failing)
	stats.Letters, stats.Unsynced = int(letters), s.engine.Unsynced()
	stats.Settled, stats.Behind, stats.Awaited = s.registry.Settled(), s.state.Behind, s.past.awaited()
	stats.Holding = s.past.holding
	return stats
}

// depths is an agent's share of Stats.AgentInboxes and Stats.AgentOutboxes.
type depths struct{ inbox, outbox int32 }

// countQueues must follow each change to the agent's queues, and its retirement.
func (a *agent) countQueues() {
	var now depths
	if !a.Retired() {
		now = depths{int32(a.inbox.Count(router.Steps)), int32(a.queued())}
	}
	a.n.s.agentInboxes += int(now.inbox - a.counted.inbox)
	a.n.s.agentOutboxes += int(now.outbox - a.counted.outbox)
	a.counted = now
}
