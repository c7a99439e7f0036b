package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/fpnode/fpnode/httpapi"
	"github.com/fpnode/fpnode/node"
)

func agentsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "agents",
		Short:   "List the cluster's agents",
		Example: "  fpnode agents --host berlin --search cart/",
	}
	var filter node.AgentFilter
	cmd.Flags().StringVar(&filter.Host, "host", "", "list only the agents on this `peer`")
	cmd.Flags().StringVar(&filter.Search, "search", "", "list only the agents whose names contain this `text`, in either case")
	return withResult(cmd, printAgents, func(ctx context.Context, client *httpapi.Client, _ []string) (node.AgentList, error) {
		return allAgents(func(page node.Page) (node.AgentList, error) { return client.Agents(ctx, filter, page) })
	})
}

func allAgents(fetch func(node.Page) (node.AgentList, error)) (node.AgentList, error) {
	all, err := allPages(func(page node.Page) (listing[node.Agent], error) {
		list, err := fetch(page)
		return listing[node.Agent]{list.Agents, list.Next, list.Unreachable}, err
	})
	return node.AgentList{Agents: all.items, Unreachable: all.unreachable}, err
}
