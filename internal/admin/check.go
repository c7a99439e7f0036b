package admin

import (
	"bytes"
	"cmp"
	"context"
	"maps"
	"slices"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/admin/decide"
	"github.com/fpnode/fpnode/internal/audit"
	"github.com/fpnode/fpnode/internal/membership"
	"github.com/fpnode/fpnode/internal/wait"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/spec"
	"github.com/fpnode/fpnode/transport"
)

// CanCommit is the Invariant of a protected agent whose group has no majority.
const CanCommit = "can-commit"

// Report is the outcome of a check.
type Report struct {
	// Agents counts those checked, Changing the ones among them whose records changed
	// meanwhile, and Ended the names that have no agent.
	Agents, Changing, Ended int
	// Short counts the agents that lack a replica, or have one on a peer that did not answer.
	Short       int
	Violations  []Violation
	Unreachable []string

	// halted is the agents that cannot commit, and starting the peers that do not serve yet.
	halted, starting []string
}

// Violation is an invariant that an agent's records break.
type Violation struct {
	Agent     string   `json:"agent"`
	Invariant string   `json:"invariant"`
	Sites     []string `json:"sites"`
	Detail    string   `json:"detail"`
}

// Check runs the invariants on the stored records of one name, or of all if that is empty.
func (s *Service) Check(ctx context.Context, name string) (Report, error) {
	c := &checker{service: s, redundancy: s.Identity().Redundancy}
	count := cmp.Or(s.CheckPage, max(checkRecords/len(s.Members().Current()), 1))
	q := nameQuery{Range{Count: min(count, MaxPageItems)}, name}
	for {
		q.After = c.checkPage(ctx, q)
		if err := s.Stopped(); err != nil {
			return Report{}, err
		}
		if wait.Ended(ctx) != nil {
			return Report{}, wait.Explain(ctx, fault.New(fault.Unavailable, "the check ran out of time after %d agents; give it a longer timeout", c.Agents))
		}
		if q.After == "" {
			slices.Sort(c.Unreachable)
			return c.Report, nil
		}
	}
}

type checker struct {
	Report
	service    *Service
	redundancy int
	// informs is set if any peer has inform on.
	informs bool

	// The rest is for the present page. unsettled is set if any peer was still following
	// a change of members while that was read.
	members   *membership.Table
	peers     []transport.Member
	sites     []addmemory.Site
	unsettled bool
}

// reading is the encoded records of some names, by name and by peer.
type reading map[string]map[addmemory.Site][]byte

// checkPage reads a range of names twice. Records only move forward, so those that are the
// same both times were all so at one instant in between. It returns the last name that it
// has checked, or nothing if no more follow.
func (c *checker) checkPage(ctx context.Context, q nameQuery) (end string) {
	c.members, c.unsettled = c.service.Members(), false
	c.peers = c.members.Current()
	c.sites = membership.SitesOf(c.peers)
	before, endBefore := c.read(ctx, q)
	after, endAfter := c.read(ctx, q)
	end = firstEnd(endBefore, endAfter)
	// A newcomer that was not asked may hold the agent.
	sameMembers := c.service.Members() == c.members
	for _, name := range slices.Sorted(maps.Keys(after)) {
		if end == "" || name <= end {
			c.checkName(name, after[name], sameMembers && maps.EqualFunc(before[name], after[name], bytes.Equal))
		}
	}
	return end
}

func (c *checker) unreachable(m transport.Member) bool { return slices.Contains(c.Unreachable, m.Name) }

// read is complete up to the name that it returns, or wholly if that is empty.
func (c *checker) read(ctx context.Context, q nameQuery) (records reading, end string) {
	records = reading{}
	view := directory.NewView(c.sites, nil).ID
	silent := listRecords.askAll(ctx, c.service, slices.DeleteFunc(slices.Clone(c.peers), c.unreachable), q, func(m transport.Member, theirs recordPart) {
		if theirs.Holding {
			c.starting = append(c.starting, m.Name)
		}
		if theirs.Behind {
			c.Unreachable = append(c.Unreachable, m.Name)
			return
		}
		c.informs = c.informs || theirs.Informs
		c.unsettled = c.unsettled || theirs.View != view
		for _, r := range theirs.Records.Items {
			if records[r.Name] == nil {
				records[r.Name] = map[addmemory.Site][]byte{}
			}
			records[r.Name][membership.SiteOf(m.ID)] = r.Value
		}
		end = firstEnd(end, theirs.Records.End)
	})
	c.Unreachable = append(c.Unreachable, silent...)
	return records, end
}

func (c *checker) checkName(name string, records map[addmemory.Site][]byte, consistent bool) {
	stored := make([]audit.Stored, len(c.sites))
	var replicas decide.Replicas
	for i, id := range c.sites {
		r, err := wire.RecordFormat.Decode(records[id])
		if err != nil {
			c.add(name, &spec.Violation{Invariant: "well-formed", Sites: []addmemory.Site{id}, Detail: "the record cannot be read: " + err.Error()})
		}
		if err != nil || c.unreachable(c.peers[i]) {
			stored[i] = unknownSite(id)
			continue
		}
		stored[i] = audit.FromRecord(id, r)
		replicas.Add(id, decide.LastSeenIn(name, r, id, c.redundancy))
	}
	if cause := replicas.Halted(); cause != "" {
		c.halted = append(c.halted, name)
		c.add(name, &spec.Violation{Invariant: CanCommit, Detail: cause + "; restart the peers that are down, or else run `fpnode recover --all --force`"})
	}
	all := audit.Reading{
		N: c.redundancy, Stored: append(stored, c.newcomers(stored)...), Registrars: directory.Registrars(name, c.sites, c.redundancy),
		Consistent: consistent, Unsettled: c.unsettled, InformOff: !c.informs,
	}
	if all.InformOff {
		all.Departed = c.members.Departed()
	}
	violations, live := all.Check()
	for _, v := range violations {
		c.add(name, v)
	}
	if !live {
		c.Ended++
		return
	}
	c.Agents++
	if !consistent {
		c.Changing++
	} else if replicas.Short() {
		c.Short++
	}
}

func unknownSite(id addmemory.Site) audit.Stored {
	return audit.Stored{Site: spec.Site{ID: id, Failed: true, Unknown: true}}
}

// newcomers are the sites that the records name but the members do not. News of a join
// can be slower than the agent, so they count as peers that did not answer.
func (c *checker) newcomers(stored []audit.Stored) (unknown []audit.Stored) {
	for i := range stored {
		s := &stored[i]
		for _, e := range slices.Concat(s.Loc, s.Pres, s.Registration.Born.Initial(c.redundancy)) {
			if c.members.Member(e.Site) != nil || slices.ContainsFunc(unknown, func(u audit.Stored) bool { return u.ID == e.Site }) {
				continue
			}
			unknown = append(unknown, unknownSite(e.Site))
			if name := c.members.Name(e.Site); !slices.Contains(c.Unreachable, name) {
				c.Unreachable = append(c.Unreachable, name)
			}
		}
	}
	return unknown
}

func (c *checker) add(name string, v *spec.Violation) {
	if len(c.Violations) < maxViolations {
		c.Violations = append(c.Violations, Violation{name, v.Invariant, append([]string{}, c.members.Names(v.Sites)...), v.Detail})
	}
}

// record is what one peer has stored about a name.
type record struct {
	Name  string
	Value []byte
}

var recordList = list[record]{
	key:    func(r record) string { return r.Name },
	weight: func(r record) int { return len(r.Name) + len(r.Value) + itemOverhead },
}

// recordPart is one peer's records, and what it takes to judge them.
type recordPart struct {
	Records part[record]
	// Holding and Behind are as in site.Stats. One that is behind gives nothing else.
	Holding, Behind bool
	Informs         bool
	// View tells of its members, if its registrars have settled on them.
	View uint64
}

var listRecords = query("records", func(s *Service, q nameQuery) (recordPart, error) {
	stats, err := s.stats()
	own := recordPart{Holding: stats.Holding, Behind: stats.Behind}
	if err != nil || own.Behind {
		return own, err
	}
	if stats.Settled {
		own.View = directory.NewView(membership.SitesOf(s.Members().Current()), nil).ID
	}
	own.Informs = s.Identity().Informs
	own.Records, err = s.scanRecords(q)
	return own, err
})

func (s *Service) scanRecords(q nameQuery) (records part[record], err error) {
	from := cmp.Or(q.Name, q.After+"\x00")
	records = recordList.collect(q.Count, func(yield func(record) bool) {
		err = s.Store.Scan([]byte(wire.RecordPrefix), []byte(wire.RecordPrefix+from), func(key, value []byte) bool {
			name := string(key[len(wire.RecordPrefix):])
			return q.covers(name) && yield(record{name, value})
		})
	})
	return records, cmp.Or(err, s.overtake(records.Items))
}

// overtake gives records the versions that were stored apart from them. It leaves one that
// cannot be read as it is, for its reader to report.
func (s *Service) overtake(records []record) error {
	for i, stored := range records {
		r, unreadable := wire.RecordFormat.Decode(stored.Value)
		if unreadable != nil || r.Replica == nil {
			continue
		}
		version, err := s.Store.Get([]byte(wire.VersionKey(stored.Name)))
		if err = cmp.Or(err, r.Overtake(version)); err != nil {
			return err
		}
		records[i].Value = wire.RecordFormat.Encode(r)
	}
	return nil
}
