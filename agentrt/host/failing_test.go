package host

import (
	"slices"
	"testing"
)

func TestFailingAgentsStayInOrderOfName(t *testing.T) {
	a, b, laterB, c := &Agent{name: "a"}, &Agent{name: "b"}, &Agent{name: "b"}, &Agent{name: "c"}
	var failing failingAgents
	for _, agent := range []*Agent{c, b, a, laterB, b, c} {
		failing.set(agent, true)
	}
	if !slices.Equal(failing, failingAgents{a, b, laterB, c}) || failing.index("b") != 1 || failing.index("bb") != 3 {
		t.Fatalf("the agents are %v", failing)
	}
	for _, agent := range []*Agent{laterB, a, a} {
		failing.set(agent, false)
	}
	if !slices.Equal(failing, failingAgents{b, c}) {
		t.Errorf("the agents are %v", failing)
	}
}
