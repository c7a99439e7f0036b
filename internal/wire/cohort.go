package wire

import (
	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt"
)

// Cohort is what some agents at one site have in common. The site counts its agents
// by cohort, so that it can tell how many lack a replica without reading their records.
type Cohort struct {
	Protect agentrt.Protection
	// Witnesses is sorted, and Vacant is set if there should be more.
	Witnesses []addmemory.Site
	Vacant    bool
}

// Headcount is the number of agents in a cohort.
type Headcount struct {
	Cohort
	Agents uint64
}

// HeadcountFormat is that of the values under CohortPrefix.
var HeadcountFormat = Format[Headcount]{func(c *codec, v *Headcount) {
	group(c, 1, &v.Cohort, cohortFields)
	number(c, 2, &v.Agents)
}}

// Key holds the cohort's Headcount.
func (v *Cohort) Key() string { return string(encode([]byte(CohortPrefix), v, cohortFields)) }

func cohortFields(c *codec, v *Cohort) {
	text(c, 1, &v.Protect)
	list(c, 2, &v.Witnesses, siteFields)
	flag(c, 4, &v.Vacant)
}
