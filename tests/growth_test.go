package tests

import (
	"fmt"
	"net/http"
	"slices"
	"sync/atomic"
	"testing"
	"time"
)

// Every join gives some names other registrars, which at first know nothing.
func TestNamesHoldWhileAClusterGrowsFromOneToTwelve(t *testing.T) {
	t.Parallel()
	const size, racesPerJoin = 12, 3
	name := func(i int64) string { return fmt.Sprint("name-", i) }
	c := startCluster(t, 1)
	flow := c.startTraffic(c.peers, c.peers)

	var granted atomic.Int64
	var added [size * racesPerJoin]atomic.Int64
	var stops []func()
	for len(stops) < size {
		newest := c.peers[len(c.peers)-1]
		for range racesPerJoin {
			raceToSpawn(name(granted.Load()), c.peers)
			granted.Add(1)
		}
		var probes int64
		stops = append(stops, inBackground(t, func() error {
			probes++
			i := probes % granted.Load()
			if a := newest.trySpawn(name(i), spec{Kind: "counter"}); a.problem.Code != "name_taken" {
				return fmt.Errorf("%v; want name_taken", a)
			}
			added[i].Add(1)
			defer time.Sleep(roundPause)
			return newest.trySend(name(i), "1").check(http.StatusOK)
		}))
		if len(c.peers) < size {
			c.grow(1)
		}
	}
	flow.resume(c.peers[size-1])
	flow.awaitProgress(c.peers[0], c.peers[size-1])
	for _, stop := range stops {
		stop()
	}

	flow.verify()
	for i := range granted.Load() {
		c.soleHost(name(i)).expectTotal(name(i), int(added[i].Load()))
	}
}

// raceToSpawn has each peer spawn a counter of one name at once. One must win.
func raceToSpawn(name string, racers []*peer) {
	t := racers[0].t
	t.Helper()
	answers := make([]answer, len(racers))
	concurrently(t, len(racers), func(i int) error {
		answers[i] = racers[i].trySpawn(name, spec{Kind: "counter"})
		return answers[i].err
	})
	others := slices.DeleteFunc(slices.Clone(answers), func(a answer) bool { return a.problem.Code == "name_taken" })
	if len(others) != 1 || others[0].status != http.StatusCreated {
		t.Fatalf("%d peers raced for %s, and beside name_taken got %v", len(racers), name, others)
	}
}
