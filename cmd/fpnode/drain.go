package main

import (
	"context"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/fpnode/fpnode/httpapi"
	"github.com/fpnode/fpnode/internal/wait"
	"github.com/fpnode/fpnode/node"
)

// drainPoll is how often the progress bar asks the peer.
const drainPoll = 200 * time.Millisecond

func drainCommand() *cobra.Command {
	var options node.DrainOptions
	cmd := &cobra.Command{
		Use:   "drain",
		Short: "Move every agent off this peer",
		Long: `Move every agent to other peers that can run it, while traffic goes on. The peer
then takes no agents until it restarts.

If the drain fails or is interrupted, the peer serves on, and what has moved stays moved.`,
		Example: `  fpnode drain --dir b
  fpnode drain --dir b --leave`,
	}
	asJSON := jsonFlag(cmd)
	cmd.Flags().BoolVar(&options.Leave, "leave", false, "also leave the cluster for good, and end the peer's process")
	cmd.Flags().BoolVar(&options.Force, "force", false, "with --leave, give up the keys in this peer's place")
	return withPatientClient(cmd, node.MaxWait, func(ctx context.Context, client *httpapi.Client, _ []string) error {
		if options.Force && !options.Leave {
			return usagef("--force is for --leave; a plain drain gives up nothing")
		}
		var watcher sync.WaitGroup
		watching, stop := context.WithCancel(ctx)
		watcher.Go(func() { showDrain(watching, client) })
		outcome, err := client.Drain(ctx, options)
		stop()
		watcher.Wait()
		switch {
		case err != nil:
			return err
		case *asJSON:
			return printJSON(outcome)
		case options.Leave:
			notef("the peer has left the cluster; agents moved: %d", outcome.Moved)
		default:
			notef("the peer is drained, and takes no agents until it restarts; agents moved: %d", outcome.Moved)
		}
		return nil
	})
}

// showDrain draws the peer's progress until the context ends.
func showDrain(ctx context.Context, client *httpapi.Client) {
	bar := newProgress(string(node.Draining), 1)
	defer bar.close()
	for wait.Sleep(ctx, drainPoll) {
		if now, err := client.DrainProgress(ctx); err == nil {
			bar.follow(string(now.State), now.Moved, now.Agents)
		}
	}
}
