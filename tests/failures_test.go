package tests

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

// Peers differ only in their roles for an agent. So instead of killing each pair
// in turn, this kills one pair that has another two roles for each of many agents.
func TestEverySurvivorReachesTheAgentAfterTwoPeersDie(t *testing.T) {
	for _, inform := range []string{"off", "lazy"} {
		t.Run("inform="+inform, func(t *testing.T) {
			t.Parallel()
			c := startCluster(t, 8, "--inform", inform)
			scene := &failureScene{victims: c.peers[:2], survivors: c.peers[2:]}
			for _, route := range []string{"failover", "flood"} {
				for _, trail := range []string{
					"AB...", "A.B..", "A..B.", ".AB..", ".A.B.", "..AB.",
					"A....", ".A...", "..A..", "...A.", ".....", "AB.", "ABAB.",
				} {
					scene.addOnTrail(route, trail)
				}
				scene.addWithVictimsAsBackups(route)
			}

			for _, a := range scene.agents {
				if a.stranger.tables(a.name).hasEntry() {
					t.Fatalf("%s should not have heard of %s", a.stranger, a.name)
				}
			}
			for _, victim := range scene.victims {
				victim.kill()
			}
			for _, a := range scene.agents {
				for i, sender := range append([]*peer{a.stranger}, except(scene.survivors, a.stranger)...) {
					sender.expectReply(a.name, "1", i+1, "route="+a.route)
				}
			}

			// A copy that still waits for a dead peer could yet count twice.
			c.restart(scene.victims...)
			c.awaitNoCopies()
			for _, a := range scene.agents {
				a.stranger.expectTotal(a.name, len(scene.survivors))
			}
		})
	}
}

type failureScene struct {
	victims, survivors []*peer
	agents             []sceneAgent
	spawned            int
}

type sceneAgent struct {
	name, route string
	// stranger is a survivor that has no entry for the agent.
	stranger *peer
}

// addOnTrail walks a new counter along a trail in which A and B are the victims
// and each dot is another survivor.
func (s *failureScene) addOnTrail(route, pattern string) {
	victims := map[rune]*peer{'A': s.victims[0], 'B': s.victims[1]}
	origin := s.survivors[0]
	if strings.HasPrefix(pattern, "A") {
		origin = victims['A']
	}
	a := s.add(route, pattern, origin, func(tables) bool { return true })
	trail := []*peer{origin}
	for _, role := range pattern[1:] {
		next := victims[role]
		if next == nil {
			next = except(s.survivors, append(trail, a.stranger)...)[0]
		}
		trail = append(trail, next)
	}
	walk(a.name, trail...)
}

// addWithVictimsAsBackups makes the victims the best-ranked registrars, where a
// stranger starts, of a counter that has moved once.
func (s *failureScene) addWithVictimsAsBackups(route string) {
	origin := s.survivors[0]
	a := s.add(route, "backups", origin, func(t tables) bool {
		return !slices.ContainsFunc(s.victims, func(v *peer) bool { return v.name != t.Pres[0].Site && v.name != t.Pres[1].Site })
	})
	walk(a.name, origin, except(s.survivors, origin, a.stranger)[0])
}

// add spawns counters until one suits, since a hash of the name deals the roles.
func (s *failureScene) add(route, label string, origin *peer, suits func(atOrigin tables) bool) sceneAgent {
	for range 1000 {
		s.spawned++
		name := fmt.Sprintf("%s-%s-%d", route, label, s.spawned)
		origin.spawn(name, "counter")
		if !suits(origin.tables(name)) {
			continue
		}
		for _, p := range s.survivors {
			if !p.tables(name).hasEntry() {
				s.agents = append(s.agents, sceneAgent{name, route, p})
				return s.agents[len(s.agents)-1]
			}
		}
	}
	origin.t.Fatalf("no name suits the case %s", label)
	return sceneAgent{}
}
