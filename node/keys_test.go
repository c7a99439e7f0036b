package node

import (
	"errors"
	"fmt"
	"sync/atomic"
	"testing"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/limit"
)

func TestAKeyOutlivesManyOthersAMoveAndARestart(t *testing.T) {
	t.Parallel()
	const others = 12_000
	a := start(t, Config{Name: "a"})
	config := Config{Name: "b", Dir: t.TempDir(), Join: a.Ticket()}
	b := start(t, config)
	spawn(t, a, "x", Spec{Kind: "counter"})
	wantReply(t, a, "x", "100", "100", WithKey("payment"))
	var last *Pending
	for i := range others {
		last = a.Go(t.Context(), "x", []byte("1"), WithKey(fmt.Sprint(i)))
	}
	_, err := last.Wait()
	check(t, err)
	_, err = a.Move(t.Context(), "x", "b")
	check(t, err)
	check(t, b.Close())
	b = start(t, config)

	wantReply(t, b, "x", "100", "100", WithKey("payment"))
	wantReply(t, b, "x", "0", fmt.Sprint(100+others))
}

func TestAKeyWhoseReplyWasDroppedRunsNothing(t *testing.T) {
	t.Parallel()
	const replies, replyBytes = 5, 1000
	bounds := limit.Standard()
	bounds.KeyReplyBytes = (replies - 1) * replyBytes
	var runs atomic.Int32
	reply := make([]byte, replyBytes)
	n := start(t, Config{bounds: bounds, Kinds: agentrt.Kinds{"verbose": func(step *agentrt.Step, _ agentrt.Message) error {
		runs.Add(1)
		step.Reply(reply)
		return nil
	}}})
	spawn(t, n, "x", Spec{Kind: "verbose", Protect: Memory})
	for i := range replies {
		_, err := n.Call(t.Context(), "x", nil, WithKey(fmt.Sprint(i)))
		check(t, err)
	}
	_, err := n.Call(t.Context(), "x", nil, WithKey("0"))
	wantFault(t, err, fault.OutcomeUnknown, "has handled this")
	if runs.Load() != replies {
		t.Errorf("%d keys ran the handler %d times", replies, runs.Load())
	}
}

func TestAKeyedRetryIsTheSameStep(t *testing.T) {
	t.Parallel()
	ids := make(chan string, 1)
	nodes := cluster(t, agentrt.Kinds{"payer": func(step *agentrt.Step, _ agentrt.Message) error {
		ids <- step.ID()
		return errors.New("the bank's answer was lost")
	}}, "a", "b")
	a, b := nodes[0], nodes[1]
	try := func(from *Node, name, key string) string {
		_, err := from.Call(t.Context(), name, nil, WithKind("payer"), WithKey(key))
		wantFault(t, err, fault.HandlerFailed, "the bank")
		return <-ids
	}
	first := try(a, "x", "k")
	_, err := a.Move(t.Context(), "x", "b")
	check(t, err)
	if again := try(b, "x", "k"); again != first {
		t.Errorf("the step %s was retried as %s", first, again)
	}

	distinct := map[string]bool{first: true, try(a, "x", "other"): true, try(a, "y", "k"): true, try(a, "x", ""): true, try(a, "x", ""): true}
	check(t, a.Stop(t.Context(), "x"))
	if distinct[try(a, "x", "k")] = true; len(distinct) != 6 {
		t.Errorf("six steps of other keys, agents or births have the IDs %v", distinct)
	}
}
