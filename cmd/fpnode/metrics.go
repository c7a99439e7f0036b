package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/fpnode/fpnode/httpapi"
)

func metricsTokenCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "metrics-token",
		Short: "Print a token that can only read this peer's metrics",
		Long: `Print a token that reads this peer's /metrics, and can do nothing else. Give this
one to Prometheus. Peers that share their token share this one too.`,
		Example: "  (umask 077; fpnode metrics-token --dir a > metrics-token.txt)",
	}
	asJSON := jsonFlag(cmd)
	return withClient(cmd, func(ctx context.Context, client *httpapi.Client, _ []string) error {
		// One derived from a wrong token would fail only in Prometheus.
		if _, err := client.Info(ctx); err != nil {
			return err
		}
		return printSecret("token", client.MetricsToken(), *asJSON)
	})
}
