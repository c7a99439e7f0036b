package site

import (
	"maps"
	"slices"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/internal/wire"
)

// census counts the agents that the stored records place at this site, in memory or not.
// Its counts commit with the records, so not even a start has to read those.
type census struct {
	roster  *members.Roster
	cohorts map[string]*cohort
	// changed has the cohorts that the next commit must write.
	changed map[string]*cohort

	agents map[agentrt.Protection]int
	// short counts the agents that lack a witness, or whose witness is not alive.
	short int
}

type cohort struct {
	wire.Headcount
	key string
}

// cohortOf reports whether a record places an agent at its site, and in which cohort.
// The witnesses are the record's own, in its order.
func cohortOf(r *wire.Record) (_ wire.Cohort, hosted bool) {
	info, hosted := HostedIn("", r)
	return wire.Cohort{Protect: info.Protect, Witnesses: info.Witnesses, Vacant: info.Short > 0}, hosted && !info.Leaving
}

func (c *census) open(e *engine.Engine, roster *members.Roster) {
	c.roster = roster
	c.cohorts, c.changed = map[string]*cohort{}, map[string]*cohort{}
	c.agents = map[agentrt.Protection]int{agentrt.Memory: 0, agentrt.Disk: 0, agentrt.Guarded: 0, agentrt.Quorum: 0}
	e.Scan([]byte(wire.CohortPrefix), nil, func(key, value []byte) (bool, error) {
		stored, err := wire.HeadcountFormat.Decode(value)
		if err != nil {
			return false, err
		}
		c.cohorts[string(key)] = &cohort{*stored, string(key)}
		c.agents[stored.Protect] += int(stored.Agents)
		return true, nil
	})
	c.review()
}

// review follows a change in who is alive.
func (c *census) review() {
	c.short = 0
	for _, group := range c.cohorts {
		if group.short(c.roster) {
			c.short += int(group.Agents)
		}
	}
}

func (g *cohort) short(r *members.Roster) bool {
	return g.Vacant || slices.ContainsFunc(g.Witnesses, func(site addmemory.Site) bool { return r.Down(site) || r.Disk(site).Exhausted })
}

// is compares without sorting, since a protected agent asks at every commit.
func (g *cohort) is(other wire.Cohort) bool {
	return g.Protect == other.Protect && g.Vacant == other.Vacant && len(g.Witnesses) == len(other.Witnesses) &&
		!slices.ContainsFunc(other.Witnesses, func(site addmemory.Site) bool { return !slices.Contains(g.Witnesses, site) })
}

// find gives the cohort of a record, which is likely to be the one given, or nil if
// it places no agent here.
func (c *census) find(r *wire.Record, likely *cohort) *cohort {
	wanted, hosted := cohortOf(r)
	switch {
	case !hosted:
		return nil
	case likely != nil && likely.is(wanted):
		return likely
	}
	wanted.Witnesses = slices.Sorted(slices.Values(wanted.Witnesses))
	key := wanted.Key()
	if c.cohorts[key] == nil {
		c.cohorts[key] = &cohort{wire.Headcount{Cohort: wanted}, key}
	}
	return c.cohorts[key]
}

// recount follows a record into the next commit, from the cohort that it was in. It returns
// the one that it is in. Either may be nil.
func (c *census) recount(r *wire.Record, from *cohort) (to *cohort) {
	to = c.find(r, from)
	if from == to {
		return to
	}
	// A record that was edited outside the peer must not take a count below zero.
	if from != nil && from.Agents > 0 {
		c.add(from, -1)
	}
	if to != nil {
		c.add(to, 1)
	}
	return to
}

func (c *census) add(group *cohort, agents int) {
	group.Agents += uint64(agents)
	c.agents[group.Protect] += agents
	if group.short(c.roster) {
		c.short += agents
	}
	c.changed[group.key] = group
}

func (c *census) flush(writes []engine.Write) []engine.Write {
	if len(c.changed) == 0 {
		return writes
	}
	for _, key := range slices.Sorted(maps.Keys(c.changed)) {
		write := engine.Write{Key: []byte(key)}
		if group := c.changed[key]; group.Agents > 0 {
			write.Value = wire.HeadcountFormat.Encode(&group.Headcount)
		} else {
			delete(c.cohorts, key)
		}
		writes = append(writes, write)
	}
	clear(c.changed)
	return writes
}
