package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/fpnode/fpnode/httpapi"
	"github.com/fpnode/fpnode/node"
)

func locateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "locate NAME",
		Short: "Find an agent by routing to it",
		Long: `Find an agent by routing to it. COPIES names the guards or witnesses of a protected
agent, and says how many it is short of.`,
		Example: "  fpnode locate visits",
	}
	return withResult(cmd, printAgent, func(ctx context.Context, client *httpapi.Client, args []string) (node.Agent, error) {
		return client.Locate(ctx, args[0])
	})
}
