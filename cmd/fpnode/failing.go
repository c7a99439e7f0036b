package main

import (
	"context"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/fpnode/fpnode/httpapi"
	"github.com/fpnode/fpnode/node"
)

func failingCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "failing [NAME]",
		Short: "List the messages whose handler fails, and is being tried again",
		Long: `List the messages and timers whose handler has failed, and is being tried again, for
one agent or for all. Their senders' later asynchronous messages wait behind them.`,
		Example: `  fpnode failing
  fpnode failing orders --json`,
	}
	return withResult(cmd, printFailing, func(ctx context.Context, client *httpapi.Client, args []string) (node.FailingList, error) {
		all, err := allPages(func(page node.Page) (listing[node.FailingStep], error) {
			list, err := client.Failing(ctx, strings.Join(args, ""), page)
			return listing[node.FailingStep]{list.Steps, list.Next, list.Unreachable}, err
		})
		return node.FailingList{Steps: all.items, Unreachable: all.unreachable}, err
	})
}

func printFailing(list node.FailingList) error {
	rows := [][]string{{"AGENT", "STEP", "FROM", "FOR", "TRIES", "REASON"}}
	for _, f := range list.Steps {
		rows = append(rows, []string{f.Agent, f.ID, origin(f.Type, f.From), f.Last.Sub(f.Since).Round(time.Second).String(), strconv.Itoa(f.Tries), f.Reason})
	}
	return printTable(rows)
}

// origin says where a message came from, as "berlin" or "timer reminder".
func origin(kind node.MessageType, from string) string {
	return strings.TrimSpace(string(kind) + " " + from)
}

func setAsideCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "set-aside NAME [STEP]",
		Short: "Stop trying a failing message, so that those behind it go on",
		Long: `Make the next try of one of an agent's failing steps, or of all, its last. If that
fails too, the message becomes a dead letter, or goes back to the agent that sent it.`,
		Example: `  fpnode failing orders
  fpnode set-aside orders`,
	}
	return withClient(cmd, func(ctx context.Context, client *httpapi.Client, args []string) error {
		if len(args) > 1 && args[1] == "" {
			return usagef("the step's ID is empty; leave it out to set all aside")
		}
		if err := client.SetAside(ctx, args[0], strings.Join(args[1:], "")); err != nil {
			return err
		}
		notef("the next try, within 5 seconds, is the last")
		return nil
	})
}
