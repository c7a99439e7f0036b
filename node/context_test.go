package node

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
)

// startWaiting returns once a handler waits for its step's context.
func startWaiting(t *testing.T, timeout time.Duration) (*Node, *Pending, context.Context) {
	contexts := make(chan context.Context, 1)
	n := start(t, Config{StepTimeout: timeout, Kinds: agentrt.Kinds{"waiter": func(step *agentrt.Step, _ agentrt.Message) error {
		contexts <- step.Context()
		<-step.Context().Done()
		return step.Context().Err()
	}}})
	call := n.Go(t.Context(), "x", nil, WithKind("waiter"))
	return n, call, <-contexts
}

func TestAStepsContextEndsWhenItOverruns(t *testing.T) {
	t.Parallel()
	n, call, ctx := startWaiting(t, stepTimeout)
	_, err := call.Wait()
	wantFault(t, err, fault.HandlerFailed, "within 500ms")
	if cause := context.Cause(ctx); !errors.Is(cause, context.DeadlineExceeded) {
		t.Fatalf("the sender has been told, and the step's context has the cause %v", cause)
	}
	eventually(t, "the handler has returned", func() bool { return stats(t, n).Abandoned == 0 })
}

func TestAStepsContextEndsWithItsPeer(t *testing.T) {
	t.Parallel()
	n, _, ctx := startWaiting(t, time.Hour)
	if check(t, n.Close()); ctx.Err() == nil {
		t.Error("the peer is closed, and the step's context has not ended")
	}
}
