package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/fpnode/fpnode/httpapi"
	"github.com/fpnode/fpnode/node"
)

// excerptBytes is how much of a body the table shows.
const excerptBytes = 32

func deadLettersCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "dead-letters",
		Short: "List the accepted messages that could not be delivered",
		Long: `List the accepted messages that could not be delivered, from the whole cluster.

The table shows the start of each body, and --json all of it in base64.`,
		Example: "  fpnode dead-letters --json",
		Args:    operands(),
	}
	asJSON := jsonFlag(cmd)
	return withClient(cmd, func(ctx context.Context, client *httpapi.Client, _ []string) error {
		all := node.LetterList{Letters: []node.Letter{}}
		for page := (node.Page{}); ; {
			list, err := client.DeadLetters(ctx, page)
			if err != nil {
				return err
			}
			all.Letters = append(all.Letters, list.Letters...)
			all.Unreachable = union(all.Unreachable, list.Unreachable)
			if page.Cursor = list.Next; list.Next == "" {
				break
			}
		}
		warnUnreachable(all.Unreachable)
		if *asJSON {
			return printJSON(all)
		}
		rows := [][]string{{"ID", "AGENT", "BODY", "REASON"}}
		for _, letter := range all.Letters {
			rows = append(rows, []string{letter.ID, letter.Agent, excerpt(letter.Body), letter.Reason})
		}
		return printTable(rows)
	})
}

func excerpt(body []byte) string {
	if len(body) <= excerptBytes {
		return string(body)
	}
	return fmt.Sprintf("%s... (%d bytes)", body[:excerptBytes], len(body))
}
