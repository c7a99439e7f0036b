//go:build unix

package tests

import (
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"
)

// mishap strikes a peer, and returns what undoes that.
type mishap func(*peer) (mend func())

func (c *cluster) killing(p *peer) func() {
	p.kill()
	return func() { c.restart(p) }
}

func freezing(p *peer) func() {
	p.signal(syscall.SIGSTOP)
	return func() { p.signal(syscall.SIGCONT) }
}

func TestQuorumCourierCountsEachStageOnce(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 6)
	c.runGauntlet(2, c.killing, freezing)
}

// runGauntlet sends a quorum courier through 20 stages in some laps. Each lap ends at
// a gate: a peer that is struck until the test is ready, so that the courier cannot
// outrun its faults. As it comes through, one of its next hosts is struck too.
func (c *cluster) runGauntlet(laps int, mishaps ...mishap) {
	const stages = 20
	random, watcher, hosts := newRandom(c.t), c.peers[0], c.peers[1:]
	lap := stages / laps
	// The first stage of each lap is its gate.
	gates := []*peer{pick(random, hosts)}
	for len(gates) < laps {
		gates = append(gates, pick(random, except(hosts, gates[len(gates)-1])))
	}
	var itinerary strings.Builder
	itinerary.WriteString("name: tally\nprotect: quorum\nsteps:\n")
	var firstChoices []*peer
	for i := range stages {
		first, after := gates[i/lap], ""
		at := first.name
		if i%lap > 0 {
			first = pick(random, hosts)
			at = first.name + ", " + pick(random, except(hosts, first)).name
		}
		if i > 0 {
			after = fmt.Sprint("s", i-1)
		}
		firstChoices = append(firstChoices, first)
		fmt.Fprintf(&itinerary, "  - {id: s%d, at: [%s], after: [%s], timeout: 10m, message: add visits 1}\n", i, at, after)
	}

	struck := random.IntN(len(mishaps))
	strike := func(p *peer) (mend func()) {
		struck++
		return mishaps[struck%len(mishaps)](p)
	}
	openGate := strike(gates[0])
	watcher.awaitState(gates[0], "suspect")
	watcher.launchJourney(itinerary.String())
	for i := range laps {
		open, victims := openGate, firstChoices[i*lap:i*lap+3]
		if i+1 < laps {
			openGate, victims = strike(gates[i+1]), except(victims, gates[i+1])
		}
		open()
		watcher.awaitJourney("tally", i*lap+1)
		victim := pick(random, victims)
		mend := strike(victim)
		watcher.awaitState(victim, "suspect")
		mend()
	}

	j := watcher.awaitJourney("tally", 0)
	c.awaitMembership()
	if sum := c.expectPlaces("visits", j); j.State != "done" || sum != stages {
		c.t.Errorf("the places sum to %d after the journey %v: %s", sum, j, j.Reason)
	}
	c.expectSound()
}

func TestARelaunchAfterAFreezeRepeatsNoStep(t *testing.T) {
	t.Parallel()
	const steps = 20
	c := startCluster(t, 5)
	launcher, host, gate := c.peers[0], c.peers[3], c.peers[4]
	// The only backup is that of the launch, and the traveller waits at the host for the gate.
	var itinerary strings.Builder
	itinerary.WriteString("name: tally\nhome: office\nbackup_every: 100\nsteps:\n")
	for i, at := range append(slices.Repeat(c.peers[1:3], steps/2-1), host, gate) {
		fmt.Fprintf(&itinerary, "  - {id: s%d, at: %s, timeout: 10m, message: add money 1}\n", i, at.name)
	}
	openGate := c.killing(gate)
	launcher.awaitState(gate, "suspect")
	launcher.launchJourney(itinerary.String())
	launcher.awaitJourney("tally", steps-1)

	thaw := freezing(host)
	launcher.awaitState(host, "suspect")
	openGate()
	eventually(t, func() error {
		if j := launcher.awaitJourney("tally", steps-1); j.Relaunches == 0 {
			return fmt.Errorf("the journey is %v, and has not been relaunched", j)
		}
		return nil
	})
	thaw()

	j := launcher.awaitJourney("tally", 0)
	c.awaitMembership()
	if sum := c.expectPlaces("money", j); j.State != "done" || sum != steps {
		t.Errorf("the places sum to %d after the journey %v: %s", sum, j, j.Reason)
	}
}
