package main

import (
	"context"
	"time"

	"github.com/spf13/cobra"

	"github.com/fpnode/fpnode/httpapi"
	"github.com/fpnode/fpnode/internal/cli"
	"github.com/fpnode/fpnode/node"
)

func importCommand() *cobra.Command {
	var options node.ImportOptions
	cmd := &cobra.Command{
		Use:   "import FILE|-",
		Short: "Start a new agent from a file that export has saved",
		Long: `Start a new agent on this peer, with the state, idempotency keys and timers of an exported
one. It starts whole or not at all. The name must be free.

What was in its outbox may have been delivered since, so it becomes dead letters in doubt.
A journey that it was in the middle of ends as failed.`,
		Example: `  fpnode import visits.agent
  fpnode import visits.agent --as visits-copy --protect disk`,
	}
	cmd.Flags().StringVar(&options.As, "as", "", "the new agent's `name` (default the exported one)")
	cmd.Flags().Var(protectChoice(&options.Protect), "protect", "its level of protection (default the exported one)")
	asJSON := jsonFlag(cmd)
	return withPatientClient(cmd, node.MaxWait, func(ctx context.Context, client *httpapi.Client, args []string) error {
		if err := cli.RefuseEmpty(cmd, "as"); err != nil {
			return err
		}
		// The peer goes through the file again, to store it.
		in, err := openInput(args[0], "file of an agent", "importing", 2)
		if err != nil {
			return err
		}
		imported, err := client.Import(ctx, in, options)
		switch in.close(); {
		case err != nil:
			return err
		case *asJSON:
			return printJSON(imported)
		}
		file := imported.File
		notef("imported as of %s (%s)", file.Taken.Format(time.RFC3339), contentsText(file))
		if file.Outbox > 0 {
			notef("its outbox may have been delivered since, and is now among the dead letters; see `fpnode dead-letters`")
		}
		if file.Travelling {
			notef("its journey has ended as failed, since the original may have taken later steps")
		}
		return printAgent(imported.Agent)
	})
}
