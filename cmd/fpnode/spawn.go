package main

import (
	"cmp"
	"context"

	"github.com/spf13/cobra"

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

` + levelsHelp,
		Example: `  fpnode spawn visits --kind counter
  fpnode spawn cart --wasm cart.wasm
  fpnode spawn jobs --kind mailbox --on berlin
  fpnode spawn cache --kind counter --on zone=eu --protect memory
  fpnode spawn scout --kind counter --protect guarded --guards 1
  fpnode spawn ledger --kind counter --protect quorum --witness cairo`,
		Args: cobra.MatchAll(operands("NAME"), code.check, func(cmd *cobra.Command, _ []string) error {
			// A file has its kind only once it is uploaded.
			spec.Kind = cmp.Or(code.kind, wasm.Prefix)
			_, invalid := spec.Check()
			return checkGroupFlags(cmd, spec, invalid)
		}),
	}
	codeFlags(cmd, &code)
	cmd.Flags().StringVar(&spec.On, "on", "", "the `peer` on which it starts, or a label such as zone=eu (default this one)")
	cmd.Flags().Var(protectChoice(&spec.Protect), "protect", "where its state is kept")
	groupFlags(cmd, &spec)
	cmd.Flags().BoolVar(&spec.Optimistic, "optimistic", false, "start the step after a checkpoint before that has committed")
	return withResult(cmd, printAgent, func(ctx context.Context, client *httpapi.Client, args []string) (_ node.Agent, err error) {
		if spec.Kind, err = code.resolve(ctx, client); err != nil {
			return node.Agent{}, err
		}
		return spinning("spawning", func() (node.Agent, error) { return client.Spawn(ctx, args[0], spec) })
	})
}
