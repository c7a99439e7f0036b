package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/fpnode/fpnode/httpapi"
)

func ticketCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "ticket",
		Short: "Print the ticket with which another peer can join",
		Long: `Print the ticket with which another peer can join.

It holds the cluster's secret: whoever has it can become a member.`,
		Example: "  (umask 077; fpnode ticket --dir a > ticket.txt)",
	}
	asJSON := jsonFlag(cmd)
	return withClient(cmd, func(ctx context.Context, client *httpapi.Client, _ []string) error {
		ticket, err := client.Ticket(ctx)
		if err != nil {
			return err
		}
		return printSecret("ticket", ticket, *asJSON)
	})
}
