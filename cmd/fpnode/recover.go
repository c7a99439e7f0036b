package main

import (
	"context"
	"strings"

	"github.com/spf13/cobra"

	"github.com/fpnode/fpnode/httpapi"
	"github.com/fpnode/fpnode/node"
)

func recoverCommand() *cobra.Command {
	var options node.RecoverOptions
	cmd := &cobra.Command{
		Use:   "recover NAME --force",
		Short: "Restart a quorum agent whose majority is gone for good",
		Long: `Restart a quorum agent from the newest replica that is left. Steps that only the
missing peers had are lost, even those with a receipt. If those peers can be
restarted, do that instead. Otherwise forget them, so that they cannot return with
a second copy of the agent.

Without --force it changes nothing, says what would happen, and exits 1.`,
		Example: `  fpnode recover ledger
  fpnode recover ledger --force`,
		Args: operands("NAME"),
	}
	asJSON := jsonFlag(cmd)
	cmd.Flags().BoolVar(&options.Force, "force", false, "go ahead, though steps may be lost")
	return withClient(cmd, func(ctx context.Context, client *httpapi.Client, args []string) error {
		r, err := spinning("recovering", func() (node.Recovery, error) { return client.Recover(ctx, args[0], options) })
		if err != nil {
			return err
		}
		if *asJSON {
			return printJSON(r)
		}
		notef("restarted from the replica on peer %s: %s", printable(r.From), printable(replicaText(r.Replica)))
		if len(r.Missing) > 0 {
			notef("any steps known only to %s are lost; see that those peers are forgotten", printable(strings.Join(r.Missing, ", ")))
		}
		return printAgent(r.Agent, false)
	})
}
