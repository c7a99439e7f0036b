package guest

import (
	"fmt"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/internal/abi"
)

func kind() string { return abi.Text(abi.Kind) }

//go:wasmexport fpnode_has_recovery
func hasRecovery() bool {
	// The host asks once, as it loads the module, which is the time to refuse it.
	if registered.handler == nil {
		abi.Fail("it has no handler; call guest.Register from an init function, not from main")
	}
	return registered.recovery != nil
}

// current saves an allocation. The host resets it, with all the memory, for each step.
var current agentrt.Step

//go:wasmexport fpnode_step
func step() {
	defer func() {
		if cause := recover(); cause != nil {
			abi.Fail(fmt.Sprint("panic: ", cause))
		}
	}()
	msg := agentrt.Message{
		Type:        agentrt.MessageType(abi.MessageType()),
		From:        abi.Text(abi.From),
		Body:        abi.Input(abi.Body),
		AskID:       abi.Text(abi.AskID),
		Err:         abi.Err(),
		Traceparent: abi.Text(abi.Traceparent),
	}
	handle := registered.handler
	if msg.Type == agentrt.Recovery {
		handle = registered.recovery
	}
	switch err := handle(&current, msg); {
	case agentrt.IsRejected(err):
		abi.Reject(err.Error())
	case err != nil:
		abi.Fail(err.Error())
	}
}
