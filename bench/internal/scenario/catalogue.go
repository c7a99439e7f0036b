package scenario

import (
	"fmt"
	"slices"
	"strings"
)

// Section is a name for several scenarios.
type Section string

// The sections.
const (
	Rivals  Section = "rivals"
	Papers  Section = "papers"
	Growth  Section = "growth"
	Modules Section = "modules"
	// Targets has only the cases that a target needs, of whichever scenario.
	Targets Section = "targets"
	// Long has the scenarios that take minutes each.
	Long Section = "long"
)

// Catalogue returns every scenario, in the order in which they run.
func Catalogue(s Scale) []Scenario {
	return []Scenario{
		throughput(s), roundTrip(s),
		manyAgents(s), skewedAgents(s), variedAgents(s), manyWays(s), overHTTP(s),
		moving(s), protectedMoves(s), directory(), idle(s), failover(s), bystander(s), backupTraffic(s),
		guards(s), stages(s), routes(s),
		messageSize(s), agentSize(s), agentCount(s), peerCount(s), features(s), backupSize(s, "backup-size", Growth, s.backupAgents),
		moduleStep(s), moduleMove(s), moduleIdle(s),
		million(s), backupSize(s, "backup-million", Long, s.idleAgents), manySites(s),
	}
}

func (s Scenario) picks(name string, c Case) bool {
	if Section(name) == Targets {
		return c.Target
	}
	return name == s.Name || name == s.Name+"/"+c.Name || slices.Contains(s.Sections, Section(name))
}

// Select keeps the cases that one of the names picks: a section, a scenario, or
// SCENARIO/CASE. No names pick all. If quick, it keeps only those that targets need.
func Select(all []Scenario, names []string, quick bool) ([]Scenario, error) {
	used := map[string]bool{}
	var selected []Scenario
	for _, s := range all {
		s.Cases = slices.DeleteFunc(slices.Clone(s.Cases), func(c Case) bool {
			if quick && !c.Target {
				return true
			}
			picked := len(names) == 0
			for _, name := range names {
				if s.picks(name, c) {
					picked, used[name] = true, true
				}
			}
			return !picked
		})
		if len(s.Cases) > 0 {
			selected = append(selected, s)
		}
	}
	if unknown := slices.DeleteFunc(slices.Clone(names), func(name string) bool { return used[name] }); len(unknown) > 0 {
		return nil, fmt.Errorf("this run has nothing named %s; --list shows the names", strings.Join(unknown, " or "))
	}
	return selected, nil
}
