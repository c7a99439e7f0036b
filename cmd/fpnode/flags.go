package main

import (
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/fpnode/fpnode/internal/cli"
	"github.com/fpnode/fpnode/node"
)

func protectChoice(level *node.Protection) pflag.Value {
	return cli.OneOf(level, node.Memory, node.Disk, node.Guarded, node.Quorum)
}

// runHint is the command that starts the peer which cmd looked for.
func runHint(cmd *cobra.Command) string {
	if flag := cmd.Flag("dir"); flag.Changed {
		return "fpnode run --dir " + flag.Value.String()
	}
	return "fpnode run"
}
