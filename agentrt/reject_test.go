package agentrt_test

import (
	"errors"
	"fmt"
	"testing"

	"github.com/fpnode/fpnode/agentrt"
)

func TestRejectIsTransparent(t *testing.T) {
	cause := errors.New("no such sum")
	if err := agentrt.Reject(cause); err.Error() != cause.Error() || !errors.Is(err, cause) {
		t.Errorf("got %v", err)
	}
	if err := agentrt.Reject(nil); err != nil {
		t.Errorf("nil became %v", err)
	}
}

func TestOutcomeSaysWhetherTheHandlerRejected(t *testing.T) {
	cause := errors.New("no such sum")
	env := agentrt.Env{Briefcase: &agentrt.Briefcase{}}
	for _, c := range []struct {
		err      error
		rejected bool
	}{{agentrt.Reject(cause), true}, {cause, false}, {fmt.Errorf("paying: %w", agentrt.Reject(cause)), true}} {
		outcome, err := agentrt.Run(func(*agentrt.Step, agentrt.Message) error { return c.err }, env, agentrt.Message{})
		if err == nil || outcome.Rejected != c.rejected {
			t.Errorf("%#v gave %+v, %v", c.err, outcome, err)
		}
	}
}
