package main

import (
	"context"
	"fmt"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/fpnode/fpnode/httpapi"
	"github.com/fpnode/fpnode/node"
)

func tablesCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "tables NAME",
		Short: "Show what this peer's directory holds for an agent",
		Long: `Show what this peer's directory holds for an agent. No other peer is asked.

  present  whether the agent is here
  mob      its counter when it was last here
  loc      the forwarding pointers, as peer@counter, newest first
  pres     the peers that it remembers, while it is here
  ack      the peers that have yet to confirm its arrival
  replica  the stay and version of this peer's copy of a protected agent, if it has one

With --dot every peer is asked, and their pointers are printed as one Graphviz graph.`,
		Example: `  fpnode tables visits --dir a
  fpnode tables visits --dot | dot -Tsvg > visits.svg`,
	}
	asJSON := jsonFlag(cmd)
	asDot := cmd.Flags().Bool("dot", false, "print every peer's pointers, for Graphviz")
	return withClient(cmd, func(ctx context.Context, client *httpapi.Client, args []string) error {
		if *asDot && *asJSON {
			return usagef("give --dot or --json, not both")
		}
		if *asDot {
			return printDot(ctx, client, args[0])
		}
		tables, err := client.Tables(ctx, args[0])
		if err != nil {
			return err
		}
		if *asJSON {
			return printJSON(tables)
		}
		rows := [][]string{
			{"present", strconv.FormatBool(tables.Present)},
			{"mob", counterText(tables.Epoch, tables.Mob)},
			{"loc", pointersText(tables.Loc)},
			{"pres", pointersText(tables.Pres)},
			{"ack", pointersText(tables.Ack)},
		}
		if tables.Replica != nil {
			rows = append(rows, []string{"replica", replicaText(*tables.Replica)})
		}
		return printTable(rows)
	})
}

func replicaText(r node.Replica) string {
	return fmt.Sprintf("%s@%s, version %d", r.Host, counterText(r.Epoch, r.Counter), r.Version)
}

func pointersText(pointers []node.Pointer) string {
	words := make([]string, len(pointers))
	for i, p := range pointers {
		words[i] = p.Site + "@" + counterText(p.Epoch, p.Counter)
	}
	return strings.Join(words, " ")
}
