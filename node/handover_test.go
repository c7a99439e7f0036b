package node

import (
	"testing"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
)

func TestAHandoverMovesWhatItCanAndIsFinal(t *testing.T) {
	t.Parallel()
	a := start(t, Config{Name: "a", Kinds: agentrt.Kinds{"local": func(*agentrt.Step, agentrt.Message) error { return nil }}})
	b := start(t, Config{Name: "b", Join: a.Ticket()})
	awaitSettled(t, a, b)
	spawn(t, a, "stays", Spec{Kind: "local"})
	spawn(t, a, "goes", Spec{Kind: "counter", Protect: Memory})
	wantReply(t, a, "goes", "5", "5")

	a.HandOver(t.Context())
	wantHost(t, b, "goes", "b")
	wantHost(t, b, "stays", "a")
	wantReply(t, a, "goes", "1", "6")
	wantReply(t, b, "stays", "", "")
	wantFault(t, a.Ready(t.Context()), fault.Unavailable, "stopping")
	wantFault(t, a.Drain(t.Context(), DrainOptions{}), fault.Unavailable, "stopping")
	if agent, err := a.Spawn(t.Context(), "late", Spec{Kind: "echo"}); err != nil || agent.Host != "b" {
		t.Errorf("a spawn through the peer = %+v, %v", agent, err)
	}
}
