package main

import (
	"context"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/fpnode/fpnode/httpapi"
	"github.com/fpnode/fpnode/node"
)

func recoverCommand() *cobra.Command {
	var (
		options node.RecoverOptions
		all     bool
	)
	cmd := &cobra.Command{
		Use:   "recover [NAME]",
		Short: "Restart a quorum agent whose majority is gone for good",
		Long: `Restart a quorum agent from the newest replica that is left. Steps that only the
missing peers had are lost, even those with a receipt. If those peers can be
restarted, do that instead. Otherwise forget them, so that they cannot return with
a second copy of the agent.

With --all in place of a name, it restarts every protected agent that cannot commit,
as is needed after the peers' folders have been restored from copies.

Without --force it changes nothing, says what would happen, and exits 1.`,
		Example: `  fpnode recover ledger
  fpnode recover ledger --force
  fpnode recover --all --force`,
		Args: func(cmd *cobra.Command, args []string) error {
			if all {
				return operands()(cmd, args)
			}
			return operands("NAME")(cmd, args)
		},
	}
	asJSON := jsonFlag(cmd)
	cmd.Flags().BoolVar(&options.Force, "force", false, "go ahead, though steps may be lost")
	cmd.Flags().BoolVar(&all, "all", false, "every protected agent that cannot commit")
	return withPatientClient(cmd, node.MaxWait, func(ctx context.Context, client *httpapi.Client, args []string) error {
		if all {
			return recoverAll(ctx, client, options, *asJSON)
		}
		r, err := spinning("recovering", func() (node.Recovery, error) { return client.Recover(ctx, args[0], options) })
		if err != nil {
			return err
		}
		if *asJSON {
			return printJSON(r)
		}
		notef("restarted from the replica on peer %s: %s", printable(r.From), printable(replicaText(r.Replica)))
		if len(r.Missing) > 0 {
			notef("any steps known only to %s are lost; forget those peers if they are gone", printable(strings.Join(r.Missing, ", ")))
		}
		return printAgent(r.Agent)
	})
}

func recoverAll(ctx context.Context, client *httpapi.Client, options node.RecoverOptions, asJSON bool) error {
	list, err := spinning("recovering", func() (node.RecoveryList, error) { return client.RecoverAll(ctx, options) })
	switch {
	case err != nil:
		return err
	case asJSON:
		return printJSON(list)
	case len(list.Recovered) == 0:
		notef("every protected agent can commit")
		return nil
	}
	rows := [][]string{{"NAME", "HOST", "FROM", "VERSION"}}
	for _, r := range list.Recovered {
		rows = append(rows, []string{r.Agent.Name, r.Agent.Host, r.From, strconv.FormatUint(r.Replica.Version, 10)})
	}
	return printTable(rows)
}
