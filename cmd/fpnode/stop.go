package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/fpnode/fpnode/httpapi"
)

func stopCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "stop NAME",
		Short:   "End an agent, drop its state and free its name",
		Example: "  fpnode stop visits",
	}
	return withClient(cmd, func(ctx context.Context, client *httpapi.Client, args []string) error {
		return client.Stop(ctx, args[0])
	})
}
