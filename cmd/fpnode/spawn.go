package main

import (
	"cmp"
	"context"

	"github.com/spf13/cobra"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/httpapi"
	"github.com/fpnode/fpnode/internal/wasm"
	"github.com/fpnode/fpnode/node"
)

func spawnCommand() *cobra.Command {
	spec := node.Spec{Protect: node.Disk}
	var code code
	cmd := &cobra.Command{
		Use:   "spawn NAME (--kind KIND | --wasm FILE)",
		Short: "Start an agent",
		Long: `Start an agent under a name that is free in the cluster. Every peer has these kinds:

  echo     replies with the message
  counter  adds a decimal integer, or 1 if there is none, and replies with the total
  mailbox  keeps each message for 'fpnode recv', and replies with its number

--wasm runs a WebAssembly module instead, whose code goes wherever the agent does.

--protect says what becomes of the agent if its host dies:

  memory   it is lost
  disk     it waits for the host to restart
  guarded  any one of its guards takes over; a partition can fork it
  quorum   a majority of its replicas goes on; there is never more than one agent`,
		Example: `  fpnode spawn visits --kind counter
  fpnode spawn cart --wasm cart.wasm
  fpnode spawn jobs --kind mailbox --on berlin
  fpnode spawn cache --kind counter --on zone=eu --protect memory
  fpnode spawn scout --kind counter --protect guarded --guards 1
  fpnode spawn ledger --kind counter --protect quorum --witness cairo`,
		Args: cobra.MatchAll(operands("NAME"), code.check, func(cmd *cobra.Command, _ []string) error {
			// A file has its kind only once it is uploaded.
			spec.Kind = cmp.Or(code.kind, wasm.Prefix)
			switch _, invalid := spec.Check(); {
			case spec.Guards == 0 && cmd.Flags().Changed("guards"):
				return usagef("an agent with 0 guards is a disk agent: use --protect disk, and leave out --guards")
			case spec.Replicas == 0 && cmd.Flags().Changed("replicas"):
				return usagef("a quorum has 3, 5 or 7 replicas, not 0")
			case invalid != nil:
				return usagef("%s", fault.Of(invalid).Detail)
			}
			return nil
		}),
	}
	codeFlags(cmd, &code)
	cmd.Flags().StringVar(&spec.On, "on", "", "the `peer` on which it starts, or a label such as zone=eu (default this one)")
	cmd.Flags().Var(protectChoice(&spec.Protect), "protect", "where its state is kept")
	cmd.Flags().IntVar(&spec.Guards, "guards", 0, "for guarded: the `number` of guards, at most the redundancy (default 2)")
	cmd.Flags().IntVar(&spec.Replicas, "replicas", 0, "for quorum: `3|5|7` with the host, at most the redundancy plus 1 (default 3)")
	cmd.Flags().StringArrayVar(&spec.Witnesses, "witness", nil, "for quorum: a `peer` that keeps a replica wherever the agent goes; repeatable")
	cmd.Flags().BoolVar(&spec.Optimistic, "optimistic", false, "start the step after a checkpoint before that has committed")
	return withResult(cmd, printAgent, func(ctx context.Context, client *httpapi.Client, args []string) (_ node.Agent, err error) {
		if spec.Kind, err = code.resolve(ctx, client); err != nil {
			return node.Agent{}, err
		}
		return spinning("spawning", func() (node.Agent, error) { return client.Spawn(ctx, args[0], spec) })
	})
}
