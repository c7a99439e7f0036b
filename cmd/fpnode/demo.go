package main

import (
	"os"

	"github.com/spf13/cobra"

	"github.com/fpnode/fpnode/internal/demo"
	"github.com/fpnode/fpnode/internal/logs"
)

func demoCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Watch messages find a moving agent through failures",
		Long: `Start real peers on loopback, move a counter through them under a stream of
messages, stop peers on its trail and send to it by each route. Then kill the host
of a quorum counter, whose count goes on.

The demo checks its own totals, and leaves nothing behind.`,
		Example: `  fpnode demo
  fpnode demo --keep`,
	}
	keep := cmd.Flags().Bool("keep", false, "leave the peers running until interrupted")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		// The peers that the demo stops on purpose are no cause for warnings.
		if err := logs.Setup("error"); err != nil {
			return err
		}
		return demo.Run(cmd.Context(), os.Stdout, *keep)
	}
	return cmd
}
