package main

import (
	"context"
	"slices"

	"github.com/spf13/cobra"

	"github.com/fpnode/fpnode/httpapi"
	"github.com/fpnode/fpnode/node"
)

func agentsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "agents",
		Short:   "List the cluster's agents",
		Example: "  fpnode agents --host berlin",
		Args:    operands(),
	}
	asJSON := jsonFlag(cmd)
	host := cmd.Flags().String("host", "", "list only the agents on this `peer`")
	return withClient(cmd, func(ctx context.Context, client *httpapi.Client, _ []string) error {
		all := node.AgentList{Agents: []node.Agent{}}
		for page := (node.Page{}); ; {
			list, err := client.Agents(ctx, *host, page)
			if err != nil {
				return err
			}
			all.Agents = append(all.Agents, list.Agents...)
			all.Unreachable = union(all.Unreachable, list.Unreachable)
			if page.Cursor = list.Next; list.Next == "" {
				break
			}
		}
		warnUnreachable(all.Unreachable)
		if *asJSON {
			return printJSON(all)
		}
		return printAgents(all.Agents)
	})
}

func union(a, b []string) []string {
	names := slices.Concat(a, b)
	slices.Sort(names)
	return slices.Compact(names)
}
