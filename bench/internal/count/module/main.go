// Module is count.Alone as a WebAssembly guest.
package main

import (
	"github.com/fpnode/fpnode/bench/internal/count"
	"github.com/fpnode/fpnode/guest"
)

func init() { guest.Register(count.Alone, nil) }

func main() {}
