package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/fpnode/fpnode/httpapi"
	"github.com/fpnode/fpnode/node"
)

func forgetCommand() *cobra.Command {
	var options node.ForgetOptions
	cmd := &cobra.Command{
		Use:   "forget PEER",
		Short: "Take a dead peer out of the cluster",
		Long: `Take a suspect peer out of the cluster for good. If it comes back, it is refused.

The agents that would be lost with it are listed first. If there are any, it takes
--force, which gives them up and frees their names. A guarded or quorum agent that
can go on without the peer is not lost. A quorum agent that would have no majority
left is listed too, and afterwards waits for 'fpnode recover'.

It also takes --force unless the peer stopped cleanly with no undelivered message,
dead letter or key in its place, since no other peer can tell what it held.`,
		Example: `  fpnode forget berlin
  fpnode forget berlin --force`,
	}
	cmd.Flags().BoolVar(&options.Force, "force", false, "go ahead even if agents, messages or data are lost")
	return withClient(cmd, func(ctx context.Context, client *httpapi.Client, args []string) error {
		lost, err := allAgents(func(page node.Page) (node.AgentList, error) { return client.LastSeenOn(ctx, args[0], page) })
		if err != nil {
			return err
		}
		for _, agent := range lost.Agents {
			if name := printable(agent.Name); agent.Recoverable {
				notef("agent %s would have no majority left; 'fpnode recover %[1]s --force' restarts it", name)
			} else {
				notef("agent %s would be lost with peer %s", name, printable(args[0]))
			}
		}
		if err := client.Forget(ctx, args[0], options); err != nil {
			return err
		}
		notef("peer %s is forgotten", printable(args[0]))
		return nil
	})
}
