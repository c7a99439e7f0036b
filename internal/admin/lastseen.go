package admin

import (
	"cmp"
	"context"
	"slices"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/admin/decide"
	"github.com/fpnode/fpnode/internal/membership"
	"github.com/fpnode/fpnode/internal/site"
	"github.com/fpnode/fpnode/internal/wait"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/transport"
)

var lastSeenList = list[decide.LastSeen]{
	key: func(s decide.LastSeen) string { return s.Name },
	weight: func(s decide.LastSeen) int {
		if s.Replica != nil || s.Barred != nil {
			return len(s.Name) + len(s.Kind) + 2*replicaBytes
		}
		return len(s.Name) + len(s.Kind) + itemOverhead
	},
	outranks: decide.LastSeen.Outranks,
}

var listLastSeen = query("last-seen", func(s *Service, r Range) (part[decide.LastSeen], error) {
	stored, err := s.scanRecords(nameQuery{Range: r})
	if err != nil {
		return part[decide.LastSeen]{}, err
	}
	self, all := s.Identity(), make([]decide.LastSeen, len(stored.Items))
	for i, encoded := range stored.Items {
		record, err := wire.RecordFormat.Decode(encoded.Value)
		if err != nil {
			return part[decide.LastSeen]{}, err
		}
		all[i] = self.lastSeen(encoded.Name, record)
	}
	return lastSeenList.cut(part[decide.LastSeen]{all, stored.End}, r.Count), nil
})

func (id Identity) lastSeen(name string, r *wire.Record) decide.LastSeen {
	return decide.LastSeenIn(name, r, membership.SiteOf(id.ID), id.Redundancy)
}

// LastSeen lists the latest stay that any member knows of each agent, on behalf of a peer
// that need not answer.
func (s *Service) LastSeen(ctx context.Context, members *membership.Table, about transport.Member, r Range) (Page[decide.LastSeen], error) {
	page, err := lastSeenList.page(s, members.Current(), r, func(m transport.Member, r Range) (part[decide.LastSeen], error) {
		return listLastSeen.ask(ctx, s, m.ID, r)
	})
	if err == nil && wait.Ended(ctx) != nil {
		err = wait.Explain(ctx, fault.New(fault.Unavailable, "the search for the agents of peer %q ran out of time; give it a longer timeout", about.Name))
	}
	page.Unreachable = slices.DeleteFunc(page.Unreachable, func(name string) bool { return name == about.Name })
	return page, err
}

// Entry is what one peer holds for a name.
type Entry struct {
	Tables directory.Tables
	// Seen has a zero Stay if the peer has no record of the name.
	Seen decide.LastSeen
	// Hosted is set if the agent is in the peer's store.
	Hosted *wire.Info
}

var (
	readEntry    = query("entry", (*Service).Entry)
	readLastSeen = query("last-seen-of", func(s *Service, name string) (decide.LastSeen, error) {
		entry, err := s.storedEntry(name)
		return entry.Seen, err
	})
)

// Entry is this peer's own.
func (s *Service) Entry(name string) (Entry, error) {
	tables, err := inspect(s, func(local *site.Site) directory.Tables { return local.Tables(name) })
	if err != nil {
		return Entry{}, err
	}
	entry, err := s.storedEntry(name)
	entry.Tables = tables
	return entry, err
}

// storedEntry lacks the Tables, and so does not wait for the site.
func (s *Service) storedEntry(name string) (Entry, error) {
	value, err := s.Store.Get([]byte(wire.RecordPrefix + name))
	if err != nil || value == nil {
		return Entry{Seen: decide.LastSeen{Name: name}}, err
	}
	stored := []record{{name, value}}
	if err := s.overtake(stored); err != nil {
		return Entry{}, err
	}
	record, err := wire.RecordFormat.Decode(stored[0].Value)
	if err != nil {
		return Entry{}, err
	}
	self := s.Identity()
	entry := Entry{Seen: self.lastSeen(name, record)}
	if info, hosted := site.HostedIn(name, record); hosted {
		info.Host = membership.SiteOf(self.ID)
		entry.Hosted = &info
	}
	return entry, nil
}

// Trail is what the whole cluster holds for a name.
type Trail struct {
	// Agent is at the latest stay that any peer knows of, or nil.
	Agent *wire.Info
	// Entries has those of the peers that answered.
	Entries     map[addmemory.Site]Entry
	Unreachable []string
}

// Trail asks every member for its entry.
func (s *Service) Trail(ctx context.Context, members *membership.Table, name string) (Trail, error) {
	trail := Trail{Entries: map[addmemory.Site]Entry{}}
	var latest decide.LastSeen
	trail.Unreachable = readEntry.askAll(ctx, s, members.Current(), name, func(m transport.Member, theirs Entry) {
		trail.Entries[membership.SiteOf(m.ID)] = theirs
		if theirs.Seen.Outranks(latest) {
			latest = theirs.Seen
		}
	})
	if host := latest.Stay.Site; host != 0 {
		trail.Agent = cmp.Or(trail.Entries[host].Hosted, new(latest.Info()))
	}
	return trail, s.Stopped()
}
