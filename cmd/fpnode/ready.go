package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/fpnode/fpnode/httpapi"
)

func readyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "ready",
		Short:   "Succeed if the peer can serve, and otherwise say why not",
		Example: "  until fpnode ready --dir b; do sleep 1; done",
	}
	asJSON := jsonFlag(cmd)
	return withClient(cmd, func(ctx context.Context, client *httpapi.Client, _ []string) error {
		if err := client.Ready(ctx); err != nil {
			return err
		}
		return printValue("state", "ready", *asJSON)
	})
}
