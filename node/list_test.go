package node

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/limit"
)

func TestAgentsArePagedAcrossTheCluster(t *testing.T) {
	t.Parallel()
	nodes := cluster(t, nil, "a", "b", "c")
	for i, on := range []string{"c", "c", "a", "b", "c", "a", "b"} {
		spawn(t, nodes[0], fmt.Sprint("n/", i), Spec{Kind: "echo", On: on})
	}
	_, err := nodes[0].Move(t.Context(), "n/2", "b")
	check(t, err)
	wantList := func(filter AgentFilter, want string) {
		t.Helper()
		var pages []string
		for page := (Page{Limit: 3}); ; {
			list, err := nodes[0].Agents(t.Context(), filter, page)
			check(t, err)
			text := ""
			for _, agent := range list.Agents {
				text += agent.Name[2:] + agent.Host + " "
			}
			pages = append(pages, text+fmt.Sprint(list.Unreachable))
			if page.Cursor = list.Next; list.Next == "" {
				break
			}
		}
		if got := strings.Join(pages, " | "); got != want {
			t.Errorf("the agents of %+v are %q, want %q", filter, got, want)
		}
	}
	wantList(AgentFilter{}, "0c 1c 2b [] | 3b 4c 5a [] | 6b []")
	wantList(AgentFilter{Host: "a"}, "5a []")
	wantList(AgentFilter{Host: nodes[1].Info().ID}, "2b 3b 6b []")
	wantList(AgentFilter{Search: "N/"}, "0c 1c 2b [] | 3b 4c 5a [] | 6b []")
	wantList(AgentFilter{Search: "/6"}, "6b []")
	wantList(AgentFilter{Search: "/6", Host: "a"}, "[]")
	spawn(t, nodes[0], "n/\u00c9", Spec{Kind: "echo"})
	wantList(AgentFilter{Search: "e\u0301"}, "\u00c9a []")
	check(t, nodes[0].Stop(t.Context(), "n/\u00c9"))
	check(t, nodes[2].Close())
	wantList(AgentFilter{}, "2b 3b 5a [c] | 6b [c]")

	_, err = nodes[0].Agents(t.Context(), AgentFilter{Host: "atlantis"}, Page{})
	wantFault(t, err, fault.UnknownPeer, "atlantis")
	_, err = nodes[0].Agents(t.Context(), AgentFilter{}, Page{Cursor: "?"})
	wantFault(t, err, fault.Invalid, "cursor")
	_, err = nodes[0].Agents(t.Context(), AgentFilter{Search: strings.Repeat("n", 256)}, Page{})
	wantFault(t, err, fault.Invalid, "255 bytes")
}

// Not parallel: each page of a large letter must cross within a query's timeout.
func TestDeadLettersComeWholeFromEveryPeer(t *testing.T) {
	refuse := func(*agentrt.Step, agentrt.Message) error { return agentrt.Reject(errors.New("not today")) }
	nodes := cluster(t, agentrt.Kinds{"refuse": refuse}, "a", "b")
	large := append(bytes.Repeat([]byte("0123456"), limit.PageBytes/7+1), "end"...)
	bodies := map[string][]byte{"small": []byte("hello"), "large": large, "empty": {}}
	for name, n := range map[string]*Node{"small": nodes[0], "large": nodes[1], "empty": nodes[1]} {
		spawn(t, n, name, Spec{Kind: "refuse"})
		check(t, n.Send(t.Context(), name, bodies[name]))
	}

	for _, letter := range awaitLetters(t, nodes[0], len(bodies)) {
		if !bytes.Equal(letter.Body, bodies[letter.Agent]) || letter.Body == nil || !strings.Contains(letter.Reason, "not today") {
			t.Errorf("the letter to %q has %d bytes and the reason %q", letter.Agent, len(letter.Body), letter.Reason)
		}
	}
}

func TestFailingStepsArePagedAcrossTheCluster(t *testing.T) {
	t.Parallel()
	fail := func(*agentrt.Step, agentrt.Message) error { return errors.New("not now") }
	nodes := cluster(t, agentrt.Kinds{"fail": fail}, "a", "b")
	for name, on := range map[string]string{"n": "a", "n/1": "a", "n/2": "b", "o": "a"} {
		spawn(t, nodes[0], name, Spec{Kind: "fail", On: on})
		for _, n := range nodes {
			check(t, n.Send(t.Context(), name, nil))
		}
	}
	listed := func(name string) (agents string) {
		for page := (Page{Limit: 3}); ; {
			list, err := nodes[0].Failing(t.Context(), name, page)
			check(t, err)
			for _, step := range list.Steps {
				agents += step.Agent + " "
			}
			if page.Cursor = list.Next; list.Next == "" {
				return agents
			}
		}
	}
	eventually(t, "each step is listed once", func() bool { return listed("") == "n n n/1 n/1 n/2 n/2 o o " })
	if got := listed("n/1"); got != "n/1 n/1 " {
		t.Errorf("the steps of one agent are those of %q", got)
	}
}
