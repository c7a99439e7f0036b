package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/fpnode/fpnode/httpapi"
	"github.com/fpnode/fpnode/node"
)

func moveCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "move NAME PEER|LABEL",
		Short: "Move an agent to another peer",
		Long: `Move an agent, with its state and its waiting messages, and return once it runs there.
A label such as zone=eu means any peer that has it.`,
		Example: `  fpnode move visits berlin
  fpnode move visits zone=eu`,
		Args: operands("NAME", "PEER"),
	}
	return withResult(cmd, printAgent, func(ctx context.Context, client *httpapi.Client, args []string) (node.Agent, error) {
		return spinning("moving", func() (node.Agent, error) { return client.Move(ctx, args[0], args[1]) })
	})
}
