package tests

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/fpnode/fpnode/internal/wasm/wasmtest"
)

type failingStep struct {
	Agent, ID, Host, From, Reason string
	Tries                         int
}

// awaitFailing waits until the agent's one failing step is another than the last.
func (p *peer) awaitFailing(agent string, last failingStep) failingStep {
	p.t.Helper()
	var steps []failingStep
	eventually(p.t, func() error {
		if steps = get[struct{ Steps []failingStep }](p, "/v1/failing?agent="+agent).Steps; len(steps) != 1 || steps[0].ID == last.ID {
			return fmt.Errorf("the failing steps are %+v", steps)
		}
		return nil
	})
	return steps[0]
}

func TestFailingMessagesAreListedSetAsideOrCuredByAnUpgrade(t *testing.T) {
	t.Parallel()
	const cause = "the database is down"
	broken := wasmtest.Module{Imports: []string{"fpnode_v1 fail ii -"}, Data: cause, Code: wasmtest.Call(0, 0, int32(len(cause)))}
	c := startCluster(t, 2)
	host, sender := c.peers[0], c.peers[1]
	host.spawn("x", host.upload(broken.Bytes()))
	host.spawn("healthy", "echo")
	for _, body := range []string{"first", "second", "third", "fourth"} {
		must(t, sender.sendAsync("x", body))
	}
	first := sender.awaitFailing("x", failingStep{})
	if first.Host != host.name || first.From != sender.name || first.Tries == 0 || !mentions(first.Reason, []string{cause}) {
		t.Errorf("the failing step is %+v", first)
	}
	expectMentions(sender.fpnode("failing"), first.ID, sender.name, cause)
	if metrics := host.request("GET", "/metrics", nil).expect(http.StatusOK); !mentions(string(metrics.body), []string{"fpnode_agents_failing 1\n"}) {
		t.Error("the metrics count no failing agent")
	}
	if listed := sender.fpnode("failing", "healthy", "--json").succeeds(); len(decode[struct{ Steps []failingStep }](t, []byte(listed)).Steps) > 0 {
		t.Errorf("for a healthy agent, failing printed %s", listed)
	}
	sender.fpnode("set-aside", "healthy").fails(1, "no step that is failing")
	sender.request("POST", agentPath("x", "/set-aside", "step=00"), nil).refused(http.StatusNotFound, "not_found", `"00"`)
	sender.awaitLetters(0)

	sender.request("POST", agentPath("x", "/set-aside", "step="+first.ID), nil).expect(http.StatusAccepted)
	second := host.awaitFailing("x", first)
	host.fpnode("set-aside", "x").succeeds()
	host.awaitFailing("x", second)
	if letters := host.awaitLetters(2); string(letters[0].Body) != "first" || string(letters[1].Body) != "second" {
		t.Errorf("the dead letters are %q", letters)
	}

	host.fpnode("upgrade", "x", "--wasm", moduleFile(t, wasmtest.Tally('a'))).succeeds()
	c.awaitNoCopies()
	sender.expectReply("x", "", "aaa")
	host.awaitLetters(2)
}
