package host

import (
	"fmt"
	"slices"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt/migrate"
	"github.com/fpnode/fpnode/directory/registry"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/internal/transfer"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
)

// Router takes a batch that the agent here will not handle after all.
type Router interface{ Route(router.Held) }

// Agents is what a site has of one name's agents: the one that runs or is leaving, and the
// remains of those that ended here.
type Agents struct {
	host   *Host
	unit   *engine.Unit
	entry  *registry.Entry
	router Router
	port   migrate.Port
	seat   Seat
	list   []*Agent
	// Incoming takes the pieces of a large agent, or of its replica.
	Incoming transfer.Receiver
	// importer is set while an import is being staged.
	importer *importer
}

// NewAgents is for a name that has just come into memory.
func (h *Host) NewAgents(unit *engine.Unit, entry *registry.Entry, r Router) *Agents {
	g := h.parts.Migrator
	return &Agents{host: h, unit: unit, entry: entry, router: r, port: *g.NewPort(unit, entry), Incoming: g.Transfers.NewReceiver(unit)}
}

// Load takes up the agents of a record. A protected one is its replica's to start.
func (s *Agents) Load(headers []wire.Header) {
	for _, header := range headers {
		if header.Protect.Replicated() {
			continue
		}
		a := s.newAgent(header)
		a.install()
		if a.volatile() {
			a.resume()
		} else {
			a.load()
		}
	}
}

// Rewind is for agents that were loaded from an older copy of the store.
func (s *Agents) Rewind() {
	for _, a := range s.list {
		a.finishLoad()
		switch {
		case a.Ended():
			a.outboxes.Rewind()
		case s.entry.Hosts(a.header.Birth):
			a.rewind()
		case !a.leaving():
			a.outboxes.Pause()
		}
	}
}

// Restart decides what is left of the agents that were loaded, should the site have
// crashed since they last ran. It may change them, so it comes last.
func (s *Agents) Restart() {
	for _, a := range slices.Clone(s.list) {
		if a.loader != nil {
			a.loader.restart = true
		} else {
			a.restart()
		}
	}
}

// Create starts a new agent that is not protected. With mailed, a mailbox may have had its name.
func (s *Agents) Create(header wire.Header, mailed bool) {
	header.Restored = s.host.cfg.Restored
	a := s.newAgent(header)
	a.install()
	if mailed {
		a.diverge()
	}
}

// find gives what is here of a birth: the agent, its image or its remains.
func (s *Agents) find(birth uint64) *Agent {
	for _, a := range s.list {
		if a.header.Birth == birth {
			return a
		}
	}
	return nil
}

// Has reports whether anything of a birth is here.
func (s *Agents) Has(birth uint64) bool { return s.find(birth) != nil }

// Empty reports whether nothing is.
func (s *Agents) Empty() bool { return len(s.list) == 0 }

// Deliver offers a batch to its agent.
func (s *Agents) Deliver(b *router.Batch) router.Delivery {
	switch a := s.find(b.Birth); {
	case a == nil:
		return router.Elsewhere
	case a.loader != nil:
		return router.Later
	default:
		return a.deliver(b)
	}
}

// Flush appends the writes for the parts that have changed.
func (s *Agents) Flush(writes []engine.Write) []engine.Write {
	for _, a := range s.list {
		writes = a.disk.Flush(writes, a.Part)
	}
	return writes
}

// Resized reports whether the headers, as they were last listed, misstate the size of a briefcase.
func (s *Agents) Resized(listed []wire.Header) bool {
	for i, a := range s.list[:min(len(s.list), len(listed))] {
		if a.group == nil && listed[i].StoredSize != a.storedSize() {
			return true
		}
	}
	return false
}

// AppendHeaders lists the agents for the name's record.
func (s *Agents) AppendHeaders(headers []wire.Header) []wire.Header {
	for _, a := range s.list {
		headers = append(headers, a.Header())
	}
	return headers
}

// Busy reports whether a restart must take the agents up without being asked.
func (s *Agents) Busy() bool { return slices.ContainsFunc(s.list, (*Agent).busy) }

// Active reports whether they must stay in memory.
func (s *Agents) Active() bool {
	return s.Incoming.Active() || slices.ContainsFunc(s.list, (*Agent).active)
}

// Alarm is the time of day at which agents that are not busy have something to do, or zero.
func (s *Agents) Alarm() (at time.Time) {
	for _, a := range s.list {
		at = engine.Earliest(at, a.alarm())
	}
	return at
}

// ExtraIdle is how much longer than others they stay in memory. Loading many keys again
// would keep their callers waiting.
func (s *Agents) ExtraIdle() (extra time.Duration) {
	for _, a := range s.list {
		extra += a.engine.Timing.Idle * time.Duration(len(a.keys.All())/limit.KeysPerIdle)
	}
	return extra
}

// Evict takes them out of memory.
func (s *Agents) Evict() {
	for _, a := range s.list {
		a.retire()
	}
}

// Wake touches them.
func (s *Agents) Wake() {
	for _, a := range s.list {
		a.touch()
	}
}

// Reconsider cuts short their waits, after a change of the link to a site, or of the members.
func (s *Agents) Reconsider(site addmemory.Site) {
	for _, a := range s.list {
		a.outcomesRetry = engine.Backoff{}
		a.mover.Reconsider(site)
	}
}

// ClockSetBack has them move back the waits that now seem to have begun in the future.
func (s *Agents) ClockSetBack() {
	for _, a := range s.list {
		a.setBack = true
	}
}

// Unfinished says what the agents have yet to do before the site is drained, or "".
func (s *Agents) Unfinished() string {
	for _, a := range s.list {
		switch {
		case a.leaving():
			return fmt.Sprintf("the destination of agent %q has not confirmed its arrival", a.name)
		case !a.Ended():
			return fmt.Sprintf("agent %q has not moved yet", a.name)
		case a.roster.Phase() == members.Leaving && a.owes() && a.group == nil:
			return fmt.Sprintf("agent %q has stopped, but has messages that are not delivered", a.name)
		}
	}
	return ""
}

// Stuck is why an agent cannot be drained, or nil if it may yet.
func (s *Agents) Stuck() *fault.Error {
	for _, a := range s.list {
		if refusal, stuck := a.mover.Stuck(); stuck && !a.leaving() {
			return refusal
		}
	}
	return nil
}

// Undelivered reports whether remains here have the only copy of a message or an outcome.
func (s *Agents) Undelivered() bool {
	return slices.ContainsFunc(s.list, func(a *Agent) bool {
		queued, _ := a.outboxes.Queued()
		return a.group == nil && a.Ended() && (a.loader != nil || queued+len(a.outcomes) > 0)
	})
}
