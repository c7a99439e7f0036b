package tests

import (
	"net/http"
	"strings"
	"testing"
)

func TestJourneyGoesRoundDeadPeersWithItsLauncherOff(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 6)
	launcher, reader, gate, dead := c.peers[0], c.peers[1], c.peers[4], c.peers[5]
	killTogether(dead)
	launcher.launchJourney(`
name: round
protect: quorum
steps:
  - {id: first, at: [p5, p1], message: add visits 1}
  - {id: spare, at: p5, after: first, optional: true, message: add visits 1}
  - {id: last, at: [p2, p3], after: spare, message: add visits 1}
`)
	launcher.kill()
	j := reader.expectJourney("round", "done: done@p1 skipped done@p2")
	if !mentions(j.Steps[1].Reason, []string{"p5"}) {
		t.Errorf("the reason for the skip is %q", j.Steps[1].Reason)
	}
	c.restart(launcher, dead)
	c.awaitMembership()
	c.expectPlaces("visits", launcher.expectJourney("round", j.String()))

	// This one cannot take its first step until the launcher has gone.
	gate.kill()
	launcher.launchJourney("{name: later, steps: [{id: a, at: p4, message: put note here}, {id: b, at: p2, after: a, message: get visits}]}")
	launcher.kill()
	c.restart(gate)
	if j = reader.expectJourney("later", "done: done@p4 done@p2"); j.Steps[0].Result != "here" || j.Steps[1].Result != "1" {
		t.Errorf("the results are %+v", j.Steps)
	}
	reader.stop("later")
	reader.request("GET", "/v1/itineraries/later", nil).refused(http.StatusNotFound, "unknown_agent")
}

func TestJourneyFailsAtADeadRequiredStep(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 4)
	c.peers[3].kill()
	for _, level := range []string{"memory", "disk", "guarded", "quorum"} {
		c.peers[0].launchJourney(strings.ReplaceAll(`
name: LEVEL
protect: LEVEL
steps:
  - {id: first, at: p1, message: add LEVEL 7}
  - {id: needed, at: p3, after: first, timeout: 1s, message: add LEVEL 1}
  - {id: never, at: p2, after: needed, message: add LEVEL 1}
`, "LEVEL", level))
	}
	for _, level := range []string{"memory", "disk", "guarded", "quorum"} {
		j := c.peers[2].expectJourney(level, "failed: done@p1 failed pending")
		if j.Steps[0].Result != "7" || !mentions(j.Reason, []string{"needed", "within 1s", "p3"}) {
			t.Errorf("a %s journey failed with %+v", level, j.Steps)
		}
	}
	if o := c.peers[2].fpnode("journey", "disk"); o.exit != 1 || !mentions(o.stdout, []string{"first   done     p1  7"}) {
		t.Errorf("a failed journey gave the status %d and the output %q", o.exit, o.stdout)
	}
}

func TestHomeRelaunchesALostTravellerAndGetsItsBriefcase(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 5)
	home, host, gate := c.peers[0], c.peers[2], c.peers[4]
	gate.kill()
	c.peers[1].launchJourney(`
name: errand
protect: memory
home: p0
steps:
  - {id: a, at: p1, message: add visits 1}
  - {id: b, at: [p2, p3], after: a, message: add visits 1}
  - {id: c, at: p4, after: b, timeout: 5m, message: add visits 1}
`)
	if at := home.locate("p0"); at.Host != "p0" || at.Kind != "home" {
		t.Fatalf("the home is %+v", at)
	}
	home.awaitJourney("errand", 2)
	c.awaitNoCopies()
	host.kill()
	c.restart(host, gate)

	j := home.expectJourney("errand", "done: done@p1 done@p2 done@p4")
	final := decode[struct {
		State     string
		Briefcase map[string][]byte
	}](t, home.awaitInbox("p0", 1)[0].Body)
	if j.Relaunches != 1 || final.State != "done" || string(final.Briefcase["results"]) != "1\n1\n1\n" {
		t.Errorf("after %d relaunches, the home got %q", j.Relaunches, final)
	}
	c.expectPlaces("visits", j)
}
