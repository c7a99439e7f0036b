package tests

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
)

// awaitVotes waits for a voted journey to read as RESULT@AGREED!DISSENT for each step.
func (p *peer) awaitVotes(name, want string) {
	p.t.Helper()
	type report struct {
		Steps []struct {
			At, Result string
			Dissent    []string
		}
	}
	eventually(p.t, func() error {
		a := p.request("GET", "/v1/itineraries/"+name, nil)
		if err := a.check(http.StatusOK); err != nil {
			return err
		}
		var steps []string
		for _, s := range decode[report](p.t, a.body).Steps {
			steps = append(steps, strings.TrimSuffix(s.Result+"@"+s.At+"!"+strings.Join(s.Dissent, ","), "!"))
		}
		if got := strings.Join(steps, " "); got != want {
			return fmt.Errorf("the votes are %q, want %q", got, want)
		}
		return nil
	})
}

func TestVotedJourneyOutlivesWrongDataCrashesAndItsLauncher(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 7)
	p := c.peers
	p[0].launchJourney(`
name: tamper
steps:
  - {id: one, at: p1, message: put stock 900}
  - {id: two, at: p4, message: put stock 900}
`)
	p[0].expectJourney("tamper", "done: done@p1 done@p4")

	// Without p6 the second step is one against one, and stays open.
	p[6].kill()
	p[0].launchJourney(`
name: audit
protect: voted
steps:
  - {id: north, at: [p1, p2, p3], timeout: 1h, message: add stock 5}
  - {id: south, at: [p4, p5, p6], timeout: 1h, after: north, message: add stock 7}
  - {id: again, at: [p0, p2, p3], timeout: 1h, after: south, message: add stock 1}
`)
	p[0].kill()
	p[5].awaitVotes("audit", "5@p2,p3!p1 @ @")
	eventually(t, func() error {
		if p[5].stat("undecided") == 0 {
			return fmt.Errorf("%s has yet to run its step", p[5])
		}
		return nil
	})

	// That kills an elector that holds changes, and most of its jury.
	killTogether(p[2], p[3], p[5])
	c.restart(p[2], p[3], p[5], p[6])
	for _, reader := range []*peer{p[6], p[1]} {
		reader.awaitVotes("audit", "5@p2,p3!p1 7@p5,p6!p4 6@p2,p3")
	}
	if table := p[4].fpnode("journey", "audit").succeeds(); !mentions(table, []string{"against p1", "against p4"}) {
		t.Errorf("the table does not name those that disagreed:\n%s", table)
	}

	// The launcher runs its step late, and on other data, since it had no part in the first.
	c.restart(p[0])
	p[0].awaitVotes("audit", "5@p2,p3!p1 7@p5,p6!p4 6@p2,p3!p0")
	c.awaitEach(func(at *peer) error {
		want := map[string]int{"p0": 1, "p1": 905, "p2": 6, "p3": 6, "p4": 907, "p5": 7, "p6": 7}[at.name]
		if stock, undecided := at.placeNumber("stock"), at.stat("undecided"); stock != want || undecided > 0 {
			return fmt.Errorf("%s has %d in stock and %d undecided steps, want %d and none", at, stock, undecided, want)
		}
		return nil
	})
	p[3].stop("audit")
	p[0].request("GET", "/v1/itineraries/audit", nil).refused(http.StatusNotFound, "unknown_agent")
}
