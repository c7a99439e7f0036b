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
		Example: "  fpnode agents --host berlin --search cart/",
		Args:    operands(),
	}
	asJSON := jsonFlag(cmd)
	var filter node.AgentFilter
	cmd.Flags().StringVar(&filter.Host, "host", "", "list only the agents on this `peer`")
	cmd.Flags().StringVar(&filter.Search, "search", "", "list only the agents whose names contain this `text`, in either case")
	return withClient(cmd, func(ctx context.Context, client *httpapi.Client, _ []string) error {
		all, err := allAgents(func(page node.Page) (node.AgentList, error) { return client.Agents(ctx, filter, page) })
		if err != nil {
			return err
		}
		if *asJSON {
			return printJSON(all)
		}
		return printAgents(all.Agents)
	})
}

// allAgents reads every page of a list, and warns if it may be incomplete.
func allAgents(fetch func(node.Page) (node.AgentList, error)) (node.AgentList, error) {
	all, err := spinning("listing", func() (node.AgentList, error) {
		all := node.AgentList{Agents: []node.Agent{}}
		for page := (node.Page{}); ; {
			list, err := fetch(page)
			all.Agents = append(all.Agents, list.Agents...)
			all.Unreachable = union(all.Unreachable, list.Unreachable)
			if page.Cursor = list.Next; err != nil || list.Next == "" {
				return all, err
			}
		}
	})
	if err == nil {
		warnUnreachable(all.Unreachable)
	}
	return all, err
}

func union(a, b []string) []string {
	names := slices.Concat(a, b)
	slices.Sort(names)
	return slices.Compact(names)
}
