package node

import (
	"bytes"
	"context"
	"maps"
	"slices"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/audit"
	"github.com/fpnode/fpnode/internal/site"
	"github.com/fpnode/fpnode/internal/wait"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/spec"
	"github.com/fpnode/fpnode/transport"
)

// Report is the outcome of a check.
type Report struct {
	// OK is set if every peer answered and nothing is wrong.
	OK bool `json:"ok"`
	// Agents counts those checked. Changing counts the ones among them whose tables
	// changed while they were read, and so could be judged only one peer at a time.
	Agents   int `json:"agents"`
	Changing int `json:"changing"`
	// Violations ends after 1,000.
	Violations  []Violation `json:"violations"`
	Unreachable []string    `json:"unreachable"`
}

// Violation is an invariant that an agent's tables break.
type Violation struct {
	Agent     string   `json:"agent"`
	Invariant string   `json:"invariant"`
	Sites     []string `json:"sites"`
	Detail    string   `json:"detail"`
}

// CanCommit is the Invariant of a protected agent whose group has no majority. Unlike the
// others, it can be broken without any bug.
const CanCommit = "can-commit"

// Check runs the invariants of package spec on the tables that the peers have
// stored: those of one agent, or of all if the name is empty. It stops nothing.
func (n *Node) Check(ctx context.Context, name string) (Report, error) {
	ctx, cancel := withDeadline(ctx)
	defer cancel()
	c := newChecker(n)
	if name != "" {
		var invalid *fault.Error
		if name, invalid = agentrt.CheckName(name); invalid != nil {
			return Report{}, invalid
		}
	}
	if err := c.checkAll(ctx, name); err != nil {
		return Report{}, err
	}
	r := c.report
	slices.Sort(r.Unreachable)
	r.OK = len(r.Violations) == 0 && len(r.Unreachable) == 0
	if name != "" && r.OK && r.Agents+c.ended == 0 {
		return Report{}, fault.New(fault.UnknownAgent, "no peer has heard of an agent named %q", name)
	}
	return r, nil
}

// checkAll goes through one name, or through all if that is empty.
func (c *checker) checkAll(ctx context.Context, only string) error {
	q := question{List: recordList, Count: min(max(checkRecords/len(c.peers), 1), maxPageItems), Only: only}
	for more := true; more; {
		q.After, more = c.checkPage(ctx, q)
		if c.node.Err() != nil {
			return c.node.refusal()
		}
		if wait.Ended(ctx) != nil {
			return wait.Explain(ctx, fault.New(fault.Unavailable, "the check ran out of time after %d agents; give it a longer timeout", c.report.Agents))
		}
	}
	return nil
}

type checker struct {
	node   *Node
	roster *roster
	peers  []transport.Member
	report Report
	// ended counts the names that were checked and have no agent.
	ended int
	// halted is the agents that cannot commit, and starting the peers that do not serve yet.
	halted, starting []string
	// sites is the peers. repairing is set if any has inform on, and unsettled if
	// any was still following a change while the present page was read.
	sites                []addmemory.Site
	repairing, unsettled bool
}

func newChecker(n *Node) *checker {
	c := &checker{node: n, roster: n.roster.Load(), report: Report{Violations: []Violation{}, Unreachable: []string{}}}
	c.peers, _ = c.roster.current("")
	return c
}

// reading is the encoded records of some names, by name and by peer.
type reading map[string]map[addmemory.Site][]byte

// checkPage reads a range of names twice. Records only move forward, so those
// that are the same both times were all so at one instant in between.
func (c *checker) checkPage(ctx context.Context, q question) (last string, more bool) {
	c.unsettled, c.sites = false, nil
	for _, m := range c.peers {
		c.sites = append(c.sites, siteOf(m.ID))
	}
	first, end := c.read(ctx, q)
	second, secondEnd := c.read(ctx, q)
	if end == "" || secondEnd != "" && secondEnd < end {
		end = secondEnd
	}
	// A newcomer that was not asked may hold the agent.
	sameMembers := c.node.roster.Load() == c.roster
	for _, name := range slices.Sorted(maps.Keys(second)) {
		if end == "" || name <= end {
			c.judge(name, second[name], sameMembers && maps.EqualFunc(first[name], second[name], bytes.Equal))
		}
	}
	c.roster = c.node.roster.Load()
	c.peers, _ = c.roster.current("")
	return end, end != ""
}

// read is complete up to the name that it returns, or wholly if that is empty.
func (c *checker) read(ctx context.Context, q question) (records reading, end string) {
	records = reading{}
	peers := slices.DeleteFunc(slices.Clone(c.peers), func(m transport.Member) bool { return slices.Contains(c.report.Unreachable, m.Name) })
	silent := canvass(peers,
		func(m transport.Member) (part[record], error) { return ask[record](ctx, c.node, m, q) },
		func(m transport.Member, theirs part[record]) {
			if theirs.Holding {
				c.starting = append(c.starting, m.Name)
			}
			if theirs.Behind {
				c.report.Unreachable = append(c.report.Unreachable, m.Name)
				return
			}
			c.repairing = c.repairing || theirs.Repairing
			c.unsettled = c.unsettled || theirs.View != directory.NewView(c.sites, nil).ID
			for _, r := range theirs.Items {
				if records[r.Name] == nil {
					records[r.Name] = map[addmemory.Site][]byte{}
				}
				records[r.Name][siteOf(m.ID)] = r.Value
			}
			if last := len(theirs.Items) - 1; theirs.More && last >= 0 && (end == "" || theirs.Items[last].Name < end) {
				end = theirs.Items[last].Name
			}
		})
	c.report.Unreachable = append(c.report.Unreachable, silent...)
	return records, end
}

func (c *checker) judge(name string, records map[addmemory.Site][]byte, consistent bool) {
	stored := make([]audit.Stored, len(c.peers))
	redundancy := c.node.transport.Cluster().Redundancy
	var group remains
	for i, m := range c.peers {
		site := siteOf(m.ID)
		r, err := wire.RecordFormat.Decode(records[site])
		if err != nil {
			c.add(name, &spec.Violation{Invariant: "well-formed", Sites: []addmemory.Site{site}, Detail: "the record cannot be read: " + err.Error()})
		}
		if err != nil || slices.Contains(c.report.Unreachable, m.Name) {
			stored[i].Site = spec.Site{ID: site, Failed: true, Unknown: true}
		} else {
			stored[i] = audit.FromRecord(site, r)
			group.add(m, sight(name, r, site, redundancy))
		}
	}
	if cause := group.halted(); cause != "" {
		c.halted = append(c.halted, name)
		c.add(name, &spec.Violation{Invariant: CanCommit, Detail: cause + "; restart the peers that are down, or else run `fpnode recover --all --force`"})
	}
	stored = append(stored, c.strangers(stored, redundancy)...)
	all := audit.Reading{N: redundancy, Stored: stored, Consistent: consistent, Unsettled: c.unsettled}
	all.Registrars, all.InformOff = directory.Registrars(name, c.sites, redundancy), !c.repairing
	for _, m := range c.roster.members {
		if m.Left && all.InformOff {
			all.Departed = append(all.Departed, siteOf(m.ID))
		}
	}
	violations, live := all.Check()
	for _, v := range violations {
		c.add(name, v)
	}
	switch {
	case !live:
		c.ended++
	case !consistent:
		c.report.Changing++
		fallthrough
	default:
		c.report.Agents++
	}
}

// strangers are the sites that the records name but the roster does not. News of
// a join can be slower than the agent, so they count as peers that did not answer.
func (c *checker) strangers(stored []audit.Stored, redundancy int) (unknown []audit.Stored) {
	for i := range stored {
		s := &stored[i]
		for _, e := range slices.Concat(s.Loc, s.Pres, s.Registration.Born.Initial(redundancy)) {
			if c.roster.bySite[e.Site] != nil || slices.ContainsFunc(unknown, func(u audit.Stored) bool { return u.ID == e.Site }) {
				continue
			}
			unknown = append(unknown, audit.Stored{Site: spec.Site{ID: e.Site, Failed: true, Unknown: true}})
			if name := c.roster.name(e.Site); !slices.Contains(c.report.Unreachable, name) {
				c.report.Unreachable = append(c.report.Unreachable, name)
			}
		}
	}
	return unknown
}

func (c *checker) add(name string, v *spec.Violation) {
	if len(c.report.Violations) == maxViolations {
		return
	}
	sites := make([]string, len(v.Sites))
	for i, site := range v.Sites {
		sites[i] = c.roster.name(site)
	}
	c.report.Violations = append(c.report.Violations, Violation{Agent: name, Invariant: v.Invariant, Sites: sites, Detail: v.Detail})
}

// record is what one peer has stored about a name.
type record struct {
	Name  string
	Value []byte
}

func (r record) key() string        { return r.Name }
func (r record) weight() int        { return len(r.Name) + len(r.Value) + itemOverhead }
func (record) outranks(record) bool { return false }

func (n *Node) ownRecords(q question) (own part[record], err error) {
	stats, err := inspect(n, (*site.Site).Stats)
	if err != nil {
		return own, err
	}
	if own.Holding, own.Behind = stats.Holding, stats.Behind; own.Behind {
		return own, nil
	}
	n.remembering.Lock()
	own.Repairing = n.profile.Inform != InformOff
	n.remembering.Unlock()
	if stats.Settled {
		members, _ := n.roster.Load().current("")
		sites := make([]addmemory.Site, len(members))
		for i, m := range members {
			sites[i] = siteOf(m.ID)
		}
		own.View = directory.NewView(sites, nil).ID
	}
	from := q.After + "\x00"
	if q.Only != "" {
		from = q.Only
	}
	err = n.store.Scan([]byte(wire.RecordPrefix), []byte(wire.RecordPrefix+from), func(key, value []byte) bool {
		name := string(key[len(wire.RecordPrefix):])
		if q.Only == "" || q.Only == name {
			own.Items = append(own.Items, record{name, value})
		}
		return q.Only == "" && len(own.Items) <= q.Count
	})
	own.cut(q.Count)
	return own, err
}
