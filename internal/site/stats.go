package site

import (
	"iter"
	"maps"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/agentrt/host"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/wire"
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
	// Members counts the current ones, and Alive those of them that take part, with this site.
	Members, Alive int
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
	letters, _ := s.letters.Usage()
	depths := s.host.Depths()
	stats := Stats{
		Counters: s.engine.Counters, Forwards: s.router.Forwards(),
		Agents: maps.Clone(s.census.agents), Short: s.census.short,
		Held: s.router.Held(), Outbox: s.senders.Queued(), AgentInboxes: depths.Inboxes, AgentOutboxes: depths.Outboxes,
		Resident: len(s.names), Letters: int(letters), Failing: s.host.FailingAgents(),
		Members: len(s.roster.View().Members), Alive: len(s.roster.Living()),
		Settled: s.registry.Settled(), Unsynced: s.engine.Unsynced(),
		Holding: s.monitor.Holding(), Behind: s.monitor.Behind(), Awaited: s.monitor.Awaited(),
	}
	stats.Failures = maps.Clone(stats.Failures)
	return stats
}

// Failing is as in host.Host.
func (s *Site) Failing(from string) iter.Seq[host.Failing] { return s.host.Failing(from) }

// Watched is what this site remembers of another's store.
func (s *Site) Watched(site addmemory.Site) wire.Watched { return s.monitor.Watched(site) }

// Parted is the members that have said that they are stopping. The slice never changes.
func (s *Site) Parted() []addmemory.Site { return s.monitor.Parted() }
