//go:build !wasip1

package guest_test

import (
	"bytes"
	"fmt"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/guest"
)

func shout(step *agentrt.Step, msg agentrt.Message) error {
	step.Reply(bytes.ToUpper(msg.Body))
	return nil
}

// A module's handler needs no WebAssembly to be tested.
func Example() {
	guest.Register(shout, nil) // In a module, this goes in an init function.

	outcome, err := agentrt.Run(shout, agentrt.Env{Briefcase: new(agentrt.Briefcase)}, agentrt.Message{Body: []byte("hello")})
	fmt.Printf("%s %v\n", outcome.Reply, err)
	// Output: HELLO <nil>
}
