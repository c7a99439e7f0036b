package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/fpnode/fpnode/httpapi"
)

func placeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "place KEY",
		Short:   "Print what visiting agents have left in this peer's store",
		Example: "  fpnode place visits",
	}
	asJSON := jsonFlag(cmd)
	return withClient(cmd, func(ctx context.Context, client *httpapi.Client, args []string) error {
		value, err := client.Place(ctx, args[0])
		if err != nil {
			return err
		}
		if *asJSON {
			return printJSON(map[string][]byte{"value": value})
		}
		return printBytes(value)
	})
}
