package fault_test

import (
	"errors"
	"fmt"
	"testing"

	"github.com/fpnode/fpnode/fault"
)

func TestWrappedErrorMatchesOnlyItsCode(t *testing.T) {
	err := fmt.Errorf("send: %w", fault.New(fault.UnknownAgent, "no agent is named %q", "x"))
	if !errors.Is(err, fault.UnknownAgent) || errors.Is(err, fault.UnknownPeer) {
		t.Errorf("%v must match unknown_agent and no other code", err)
	}
	if want := `send: unknown_agent: no agent is named "x"`; err.Error() != want {
		t.Errorf("the text is %q, want %q", err, want)
	}
	var code fault.Code
	if !errors.As(err, &code) || code != fault.UnknownAgent {
		t.Errorf("errors.As found the code %q", code)
	}
}
