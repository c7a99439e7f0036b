package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/fpnode/fpnode/httpapi"
	"github.com/fpnode/fpnode/node"
)

func upgradeCommand() *cobra.Command {
	var code code
	cmd := &cobra.Command{
		Use:   "upgrade NAME (--wasm FILE | --kind KIND)",
		Short: "Give a running agent other code",
		Long: `Swap an agent's code between two steps. It keeps its briefcase, its timers and its
messages. If its host cannot run the new code, the agent goes on with the old.`,
		Example: `  fpnode upgrade visits --wasm counter.wasm
  fpnode upgrade visits --kind counter`,
		Args: cobra.MatchAll(operands("NAME"), code.check),
	}
	codeFlags(cmd, &code)
	return withResult(cmd, printAgent, func(ctx context.Context, client *httpapi.Client, args []string) (node.Agent, error) {
		kind, err := code.resolve(ctx, client)
		if err != nil {
			return node.Agent{}, err
		}
		return spinning("upgrading", func() (node.Agent, error) { return client.Upgrade(ctx, args[0], kind) })
	})
}
