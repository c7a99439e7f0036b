package main

import (
	"context"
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
  ack      the peers that have yet to confirm its arrival`,
		Example: "  fpnode tables visits --dir a",
		Args:    operands("NAME"),
	}
	asJSON := jsonFlag(cmd)
	return withClient(cmd, func(ctx context.Context, client *httpapi.Client, args []string) error {
		tables, err := client.Tables(ctx, args[0])
		if err != nil {
			return err
		}
		if *asJSON {
			return printJSON(tables)
		}
		return printTable([][]string{
			{"present", strconv.FormatBool(tables.Present)},
			{"mob", counterText(tables.Epoch, tables.Mob)},
			{"loc", pointersText(tables.Loc)},
			{"pres", pointersText(tables.Pres)},
			{"ack", pointersText(tables.Ack)},
		})
	})
}

func pointersText(pointers []node.Pointer) string {
	words := make([]string, len(pointers))
	for i, p := range pointers {
		words[i] = p.Site + "@" + counterText(p.Epoch, p.Counter)
	}
	return strings.Join(words, " ")
}
