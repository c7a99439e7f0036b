//go:build soak

// Peer is "fpnode run" with the kind "account" built in.
package main

import (
	"flag"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/daemon"
	"github.com/fpnode/fpnode/node"
	"github.com/fpnode/fpnode/tests/bank"
)

func main() {
	clearing := flag.String("clearing", "", "the URL of the clearing service")
	daemon.Main(node.Config{}, daemon.WithFlags(flag.CommandLine), daemon.WithSetup(func(config *node.Config) error {
		config.Kinds = agentrt.Kinds{"account": bank.Account(bank.NewClearing(*clearing))}
		return nil
	}))
}
