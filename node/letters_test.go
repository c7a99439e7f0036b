package node

import (
	"strconv"
	"testing"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
)

func TestAResentLetterKeepsItsKey(t *testing.T) {
	t.Parallel()
	nodes := cluster(t, nil, "a", "b")
	a, b := nodes[0], nodes[1]
	spawn(t, a, "x", Spec{Kind: "counter"})
	check(t, b.Send(t.Context(), "x", []byte("100"), WithKey("payment"), WithDelay(time.Hour)))
	wantReply(t, b, "x", "0", "0")
	check(t, a.Stop(t.Context(), "x"))
	l := awaitLetters(t, a, 1)[0]
	if l.Key != "payment" || l.From != "b" || l.Type != "" {
		t.Errorf("the dead letter is %+v", l)
	}

	// Its sender gives up on the letter, and tries again by itself.
	wantReply(t, b, "x", "100", "100", WithKey("payment"), WithKind("counter"))
	check(t, a.ResendLetter(t.Context(), l.ID))
	wantReply(t, a, "x", "0", "100")
	awaitLetters(t, a, 0)
}

func TestLettersMadeAtOnceAreAllKeptAndThenNewMessagesAreRefused(t *testing.T) {
	t.Parallel()
	const criers, each = 9, few / 4
	n := start(t, Config{bounds: lowBounds(), Kinds: agentrt.Kinds{"crier": func(step *agentrt.Step, _ agentrt.Message) error {
		for range each {
			step.Send("nobody", nil)
		}
		step.Exit()
		return nil
	}}})
	for i := range criers {
		wantReply(t, n, strconv.Itoa(i), "", "", WithKind("crier"), WithProtect(Memory))
	}
	// IDs that collided would leave the list short.
	awaitLetters(t, n, criers*each)
	wantFault(t, n.Send(t.Context(), "x", nil, WithKind("echo")), fault.Overloaded, "dead letters")
}
