// Package guest turns an agent's handler into a WebAssembly module. The handler
// is an ordinary [agentrt.Kind], so the same source also runs compiled in.
//
//	func init() { guest.Register(cart, nil) }
//
//	func main() {}
//
// Build that with
//
//	GOOS=wasip1 GOARCH=wasm go build -buildmode=c-shared -o cart.wasm
//
// Every step starts from the memory as the init functions left it, so only the
// briefcase lasts. That includes the seed of math/rand, which would give each step
// the same numbers: use [agentrt.Step.Rand].
package guest

import "github.com/fpnode/fpnode/agentrt"

var registered struct{ handler, recovery agentrt.Kind }

// Register sets the module's handler and its recovery action, which may be nil.
// Call it from an init function, because a module's main never runs.
func Register(handler, recovery agentrt.Kind) {
	registered.handler, registered.recovery = handler, recovery
}

// Kind is the name of the module in which the step runs, for spawning more agents
// of it. It is empty in a handler that is compiled in.
func Kind() string { return kind() }
