// Wasm-counter is the kind "counter" as a WebAssembly module:
//
//	GOOS=wasip1 GOARCH=wasm go build -buildmode=c-shared -o counter.wasm ./examples/wasm-counter
//	fpnode spawn visits --wasm counter.wasm
package main

import (
	"github.com/fpnode/fpnode/examples/wasm-counter/counter"
	"github.com/fpnode/fpnode/guest"
)

func init() { guest.Register(counter.Handle, nil) }

// A module's main never runs.
func main() {}
