package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/fpnode/fpnode/httpapi"
	"github.com/fpnode/fpnode/node"
)

func spawnCommand() *cobra.Command {
	spec := node.Spec{Protect: node.Disk}
	cmd := &cobra.Command{
		Use:   "spawn NAME --kind KIND",
		Short: "Start an agent",
		Long: `Start an agent under a name that is free in the cluster. Every peer has these kinds:

  echo     replies with the message
  counter  adds a decimal integer, or 1 if there is none, and replies with the total
  mailbox  keeps each message for 'fpnode recv', and replies with its number`,
		Example: `  fpnode spawn visits --kind counter
  fpnode spawn jobs --kind mailbox --on berlin
  fpnode spawn cache --kind counter --on zone=eu --protect memory`,
		Args: cobra.MatchAll(operands("NAME"), func(*cobra.Command, []string) error {
			if spec.Kind == "" {
				return usagef("missing --kind, such as echo, counter or mailbox")
			}
			return nil
		}),
	}
	asJSON := jsonFlag(cmd)
	cmd.Flags().StringVar(&spec.Kind, "kind", "", "the agent's `kind`")
	cmd.Flags().StringVar(&spec.On, "on", "", "the `peer` on which it starts, or a label such as zone=eu (default this one)")
	cmd.Flags().Var(oneOf(&spec.Protect, node.Disk, node.Memory), "protect", "where its state is kept")
	return withClient(cmd, func(ctx context.Context, client *httpapi.Client, args []string) error {
		agent, err := client.Spawn(ctx, args[0], spec)
		if err != nil {
			return err
		}
		return printAgent(agent, *asJSON)
	})
}
