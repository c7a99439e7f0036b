package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/fpnode/fpnode/httpapi"
)

func moveCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "move NAME PEER",
		Short:   "Move an agent to another peer",
		Long:    "Move an agent, with its state and its waiting messages, and return once it runs there.",
		Example: "  fpnode move visits berlin",
		Args:    operands("NAME", "PEER"),
	}
	asJSON := jsonFlag(cmd)
	return withClient(cmd, func(ctx context.Context, client *httpapi.Client, args []string) error {
		agent, err := client.Move(ctx, args[0], args[1])
		if err != nil {
			return err
		}
		return printAgent(agent, *asJSON)
	})
}
