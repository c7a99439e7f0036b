package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/fpnode/fpnode/httpapi"
)

func locateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "locate NAME",
		Short: "Find an agent by routing to it",
		Long: `Find an agent by routing to it. COPIES names the guards or witnesses of a protected
agent, and says how many it is short of.`,
		Example: "  fpnode locate visits",
		Args:    operands("NAME"),
	}
	asJSON := jsonFlag(cmd)
	return withClient(cmd, func(ctx context.Context, client *httpapi.Client, args []string) error {
		agent, err := client.Locate(ctx, args[0])
		if err != nil {
			return err
		}
		return printAgent(agent, *asJSON)
	})
}
