package main

import (
	"github.com/fpnode/fpnode/guest"
	"github.com/fpnode/fpnode/internal/wasm/wasmtest/probe"
)

func init() { guest.Register(probe.Handle, probe.Recover) }

func main() {}
