package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/fpnode/fpnode/httpapi"
)

func dashboardCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "dashboard",
		Short: "Print a link that opens this peer's dashboard",
		Long: `Print a link that opens this peer's dashboard and signs in.

It holds the peer's token: whoever has it can do all that these commands can.`,
		Example: "  fpnode dashboard --dir a",
	}
	asJSON := jsonFlag(cmd)
	return withClient(cmd, func(ctx context.Context, client *httpapi.Client, _ []string) error {
		// A link to a peer that is gone, or with a wrong token, would fail only in the browser.
		if _, err := client.Info(ctx); err != nil {
			return err
		}
		return printSecret("link", client.DashboardLink(), *asJSON)
	})
}
