package main

import (
	"context"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/fpnode/fpnode/httpapi"
	"github.com/fpnode/fpnode/node"
)

func peersCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "peers",
		Short:   "List the cluster's peers, as this one sees them",
		Example: "  fpnode peers --dir a",
	}
	asJSON := jsonFlag(cmd)
	return withClient(cmd, func(ctx context.Context, client *httpapi.Client, _ []string) error {
		peers, err := client.Peers(ctx)
		if err != nil {
			return err
		}
		if *asJSON {
			return printJSON(map[string][]node.Peer{"peers": peers})
		}
		rows := [][]string{{"NAME", "STATE", "ID", "LABELS"}}
		for _, peer := range peers {
			var labels []string
			for _, key := range slices.Sorted(maps.Keys(peer.Labels)) {
				labels = append(labels, key+"="+peer.Labels[key])
			}
			state := string(peer.State)
			if peer.Disk != "" {
				state += " (disk " + string(peer.Disk) + ")"
			}
			rows = append(rows, []string{peer.Name, state, peer.ID, strings.Join(labels, ",")})
		}
		return printTable(rows)
	})
}
