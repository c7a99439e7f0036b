package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/fpnode/fpnode/fault"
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

The table shows the start of each body, and --json all of it in base64. A letter
marked as a briefcase is no message, but the state of an agent that was stopped: the
losing side of a fork, or one whose recovery action kept failing. One marked as in
doubt may have taken effect.`,
		Example: `  fpnode dead-letters --json
  fpnode dead-letters resend 18c3a1f0e2b4d6005f3a9c21d04b7e68`,
	}
	cmd.AddCommand(resendCommand(), letterCommand("drop", "Delete dead letters", func(ctx context.Context, client *httpapi.Client, id string) error {
		return client.DropLetter(ctx, id)
	}))
	return withResult(cmd, printLetters, func(ctx context.Context, client *httpapi.Client, _ []string) (node.LetterList, error) {
		all, err := allPages(func(page node.Page) (listing[node.Letter], error) {
			list, err := client.DeadLetters(ctx, page)
			return listing[node.Letter]{list.Letters, list.Next, list.Unreachable}, err
		})
		return node.LetterList{Letters: all.items, Unreachable: all.unreachable}, err
	})
}

func printLetters(list node.LetterList) error {
	rows := [][]string{{"ID", "AGENT", "FROM", "BODY", "REASON"}}
	for _, letter := range list.Letters {
		if letter.InDoubt {
			letter.Reason = "(in doubt) " + letter.Reason
		}
		rows = append(rows, []string{letter.ID, letter.Agent, origin(letter.Type, letter.From), excerpt(letter), letter.Reason})
	}
	return printTable(rows)
}

func resendCommand() *cobra.Command {
	var force bool
	cmd := letterCommand("resend", "Send dead letters to their agents again, once each", func(ctx context.Context, client *httpapi.Client, id string) error {
		if force {
			return client.ForceResendLetter(ctx, id)
		}
		return client.ResendLetter(ctx, id)
	})
	cmd.Flags().BoolVar(&force, "force", false, "also those in doubt that have no key, which may then take effect twice")
	return cmd
}

// letterCommand deals with each letter in turn. It passes over an ID that is no
// letter's, so that the same command can be given again after a failure, and over a
// letter that is not safe to resend.
func letterCommand(verb, short string, act func(context.Context, *httpapi.Client, string) error) *cobra.Command {
	cmd := &cobra.Command{
		Use:     verb + " ID...",
		Short:   short,
		Example: "  fpnode dead-letters " + verb + " $(fpnode dead-letters --json | jq -r '.letters[] | select(.in_doubt or .briefcase | not).id')",
		Args: func(cmd *cobra.Command, ids []string) error {
			return operands("ID")(cmd, ids[:min(len(ids), 1)])
		},
	}
	return withClient(cmd, func(ctx context.Context, client *httpapi.Client, ids []string) (passed error) {
		bar := newProgress(verb, len(ids))
		defer bar.close()
		for i, id := range ids {
			switch err := act(ctx, client, id); {
			case errors.Is(err, fault.NotFound), errors.Is(err, fault.Conflict):
				passed = cmp.Or(passed, err)
			case err != nil:
				return err
			}
			bar.set(i + 1)
		}
		return passed
	})
}

func excerpt(letter node.Letter) string {
	switch {
	case letter.Briefcase:
		return fmt.Sprintf("(briefcase, %d bytes)", letter.Size)
	case len(letter.Body) <= excerptBytes:
		return string(letter.Body)
	default:
		return fmt.Sprintf("%s... (%d bytes)", letter.Body[:excerptBytes], letter.Size)
	}
}
