package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/httpapi"
	"github.com/fpnode/fpnode/node"
)

func protectCommand() *cobra.Command {
	var spec node.Spec
	cmd := &cobra.Command{
		Use:   "protect NAME LEVEL",
		Short: "Change how a running agent is protected",
		Long: `Give an agent another level between two steps, and return once that holds. It keeps its
state, its timers and its messages. It is safe to repeat.

LEVEL says what becomes of the agent if its host dies:

` + levelsHelp,
		Example: `  fpnode protect visits quorum
  fpnode protect visits quorum --witness cairo
  fpnode protect visits guarded --guards 1
  fpnode protect visits disk`,
		Args: cobra.MatchAll(operands("NAME", "LEVEL"), func(cmd *cobra.Command, args []string) error {
			if protectChoice(&spec.Protect).Set(args[1]) != nil {
				return usagef("LEVEL is memory, disk, guarded or quorum, not %.64q", args[1])
			}
			_, invalid := spec.CheckProtection()
			return checkGroupFlags(cmd, spec, invalid)
		}),
	}
	groupFlags(cmd, &spec)
	return withResult(cmd, printAgent, func(ctx context.Context, client *httpapi.Client, args []string) (node.Agent, error) {
		level := node.Level{Protect: spec.Protect, Guards: spec.Guards, Replicas: spec.Replicas, Witnesses: spec.Witnesses}
		return spinning("protecting", func() (node.Agent, error) { return client.Protect(ctx, args[0], level) })
	})
}

const levelsHelp = `  memory   it is lost
  disk     it waits for the host to restart
  guarded  any one of its guards takes over; a partition can fork it
  quorum   a majority of its replicas goes on; there is never more than one agent`

// groupFlags adds those that shape a protected agent's group.
func groupFlags(cmd *cobra.Command, spec *node.Spec) {
	cmd.Flags().IntVar(&spec.Guards, "guards", 0, "for guarded: the `number` of guards, at most the redundancy (default 2)")
	cmd.Flags().IntVar(&spec.Replicas, "replicas", 0, "for quorum: `3|5|7` with the host, at most the redundancy plus 1 (default 3)")
	cmd.Flags().StringArrayVar(&spec.Witnesses, "witness", nil, "for quorum: a `peer` that keeps a replica wherever the agent goes; repeatable")
}

// checkGroupFlags is given what the spec's own check has found, which takes a zero for the default.
func checkGroupFlags(cmd *cobra.Command, spec node.Spec, invalid error) error {
	switch {
	case spec.Guards == 0 && cmd.Flags().Changed("guards"):
		return usagef("an agent with 0 guards is a disk agent: use the level disk, and leave out --guards")
	case spec.Replicas == 0 && cmd.Flags().Changed("replicas"):
		return usagef("a quorum has 3, 5 or 7 replicas, not 0")
	case invalid != nil:
		return usagef("%s", fault.Of(invalid).Detail)
	}
	return nil
}
