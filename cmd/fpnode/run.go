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
  fpnode run --join @ticket.txt --listen /ip4/0.0.0.0/tcp/7701
  (umask 077; openssl rand -hex 32 > secret.txt)
  fpnode run --listen /ip4/0.0.0.0/tcp/7701 --seed /dns4/peers.example.org/tcp/7701 --secret @secret.txt --expect 3`
	return cmd
}
