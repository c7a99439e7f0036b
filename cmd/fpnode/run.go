package main

import (
	"github.com/spf13/cobra"

	"github.com/fpnode/fpnode/daemon"
	"github.com/fpnode/fpnode/node"
)

func runCommand() *cobra.Command {
	cmd := daemon.Command(node.Config{})
	cmd.Example = `  fpnode run --dir a --name amsterdam
  (umask 077; fpnode ticket --dir a > ticket.txt)
  fpnode run --dir b --name berlin --join @ticket.txt
  fpnode run --join @ticket.txt --listen /ip4/0.0.0.0/tcp/7701`
	return cmd
}
