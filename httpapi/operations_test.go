package httpapi

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/node"
)

func TestAPeerIsDrainedAndThenLeaves(t *testing.T) {
	t.Parallel()
	a := startPeer(t, "a", "")
	b := startPeer(t, "b", a.node.Ticket())
	a.want("POST /v1/agents/total/messages?kind=counter&protect=memory", "5", 200, "5")

	a.want("GET /v1/drain", "", 200, `{"state":"serving","agents":0,"moved":0}`)
	outcome, err := a.client.Drain(t.Context(), node.DrainOptions{})
	if err != nil || outcome.State != node.Drained || outcome.Moved != 1 {
		t.Errorf("Drain = %+v, %v", outcome, err)
	}
	a.want("GET /v1/drain", "", 200, `{"state":"drained","agents":1,"moved":1}`)
	a.want("POST /v1/drain?leave=true", "", 200, `{"state":"leaving","agents":0,"moved":0}`)
	<-a.node.Done()
	a.wantProblem("after leaving", a.request("GET /v1/agents/total", nil), 503, fault.Unavailable, "left")
	b.want("GET /v1/agents/total", "", 200, `{"name":"total","kind":"counter","host":"b","epoch":0,"counter":5,"protect":"memory"}`)
}

func TestAPeerWithAgentsIsForgottenOnlyByForce(t *testing.T) {
	t.Parallel()
	a := startPeer(t, "a", "")
	b := startPeer(t, "b", a.node.Ticket())
	b.spawn("total", "counter")
	check(t, b.node.Close())

	a.wantProblem("without force", a.request("DELETE /v1/peers/b", nil), 409, fault.Conflict, `"total"`)
	a.want("GET /v1/peers/b/agents", "", 200, `{"agents":[{"name":"total","kind":"counter","host":"b","epoch":0,"counter":4,"protect":"disk"}]}`)
	a.want("DELETE /v1/peers/b?force=true", "", 204, "")
	a.wantProblem("after force", a.request("GET /v1/agents/total", nil), 410, fault.AgentLost, "peer b")
	a.spawn("total", "counter")
}

func TestADelayedMessageIsAccepted(t *testing.T) {
	t.Parallel()
	p := startPeer(t, "a", "")
	p.spawn("box", "mailbox")
	check(t, p.client.Send(t.Context(), "box", Message{Body: []byte("never"), Delay: time.Hour}))
	p.want("POST /v1/agents/box/messages?delay=10ms", "hi", 202, "")
	p.want("GET /v1/agents/box/inbox?wait=30s", "", 200, `{"messages":[{"seq":1,"from":"a","body":"aGk="}]}`)
	p.want("POST /v1/agents/box/messages?delay=0s", "", 202, "")
	if _, err := p.client.Call(t.Context(), "box", Message{Delay: time.Second}); !errors.Is(err, fault.Invalid) {
		t.Errorf("a delayed Call = %v", err)
	}
}

func (p *peer) awaitLetters(count int) []node.Letter {
	p.Helper()
	var list node.LetterList
	for poll, giveUp := time.Tick(2*time.Millisecond), time.Now().Add(node.DefaultWait); len(list.Letters) < count; <-poll {
		var err error
		if list, err = p.client.DeadLetters(p.Context(), node.Page{}); err != nil || time.Now().After(giveUp) {
			p.Fatalf("DeadLetters = %+v, %v", list, err)
		}
	}
	return list.Letters
}

func TestDeadLettersAreResentAndDropped(t *testing.T) {
	t.Parallel()
	a := startPeer(t, "a", "")
	b := startPeer(t, "b", a.node.Ticket())
	a.want("POST /v1/agents/x/messages?kind=counter&async=true", "one", 202, "")
	a.want("POST /v1/agents/x/messages?async=true", "two", 202, "")
	ids := map[string]string{}
	for _, letter := range b.awaitLetters(2) {
		ids[string(letter.Body)] = letter.ID
	}
	b.want("DELETE /v1/agents/x", "", 204, "")
	b.spawn("x", "mailbox")

	b.want("DELETE /v1/dead-letters/"+ids["one"], "", 204, "")
	b.want(fmt.Sprintf("POST /v1/dead-letters/%s/resend", ids["two"]), "", 202, "")
	b.want("GET /v1/agents/x/inbox?wait=30s", "", 200, `{"messages":[{"seq":1,"from":"a","body":"dHdv"}]}`)
	a.want("GET /v1/dead-letters", "", 200, `{"letters":[]}`)
}

func TestStatsCountKeysOnlyWhenAsked(t *testing.T) {
	t.Parallel()
	p := startPeer(t, "a", "")
	read := func(keys string) statsAnswer {
		answer, err := fetch[statsAnswer](t.Context(), p.client, request{method: "GET", path: "/v1/stats", query: map[string]string{"keys": keys}})
		check(t, err)
		return answer
	}
	before := read("true")
	p.spawn("x", "echo")
	if plain, after := read(""), read("true"); plain.Keys != 0 || after.Keys <= before.Keys || plain.Goroutines == 0 || plain.HeapBytes == 0 {
		t.Errorf("stats went from %+v to %+v, or %+v without keys", before, after, plain)
	}
}
