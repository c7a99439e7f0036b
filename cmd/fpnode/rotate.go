package main

import (
	"context"
	"strings"

	"github.com/spf13/cobra"

	"github.com/fpnode/fpnode/httpapi"
	"github.com/fpnode/fpnode/internal/cli"
	"github.com/fpnode/fpnode/node"
)

func rotateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "rotate",
		Short: "Replace the cluster's secret, or this peer's token",
		Example: `  fpnode rotate secret
  fpnode rotate token --grace 10m`,
		RunE: func(*cobra.Command, []string) error { return usagef("say what to rotate: secret or token") },
	}
	cmd.AddCommand(rotateSecretCommand(), rotateTokenCommand())
	return cmd
}

func rotateSecretCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "secret",
		Short: "Replace the cluster's secret, which revokes every ticket",
		Long: `Replace the cluster's secret, which revokes every ticket made so far. Members stay
members, those that are down included, and traffic goes on. To be rid of a member,
stop it and forget it first.

The --secret of 'fpnode run' is revoked too. Put a new ticket in its file, for the
peers that start with an empty folder from now on.`,
		Example: "  fpnode rotate secret",
	}
	return withResult(cmd, printRotation, func(ctx context.Context, client *httpapi.Client, _ []string) (node.Rotation, error) {
		return client.RotateSecret(ctx)
	})
}

func printRotation(rotation node.Rotation) error {
	notef("the secret is replaced; 'fpnode ticket' prints a ticket that works, for --join or in the file of --secret")
	if len(rotation.Unreachable) > 0 {
		notef("no answer from %s; each honours old tickets until it meets another member", printable(strings.Join(rotation.Unreachable, ", ")))
	}
	return nil
}

func rotateTokenCommand() *cobra.Command {
	var options httpapi.TokenOptions
	cmd := &cobra.Command{
		Use:   "token [-]",
		Short: "Replace this peer's token, and print the new one",
		Long: `Replace the token of this peer's HTTP API, and print the new one. It is random, or
with - it is read from standard input, so that peers can share one. Commands that
find the peer by its folder need no change. The token for metrics changes with it.`,
		Example: `  fpnode rotate token --grace 10m
  fpnode rotate token - < shared-token.txt`,
		Args: cobra.MatchAll(operands("[-]"), func(_ *cobra.Command, args []string) error {
			if len(args) > 0 && args[0] != "-" {
				return usagef("other users can see arguments, so give the token on standard input, with -")
			}
			return nil
		}),
	}
	asJSON := jsonFlag(cmd)
	cmd.Flags().Var((*cli.Duration)(&options.Grace), "grace", "how long the old token still works, at most 24h (default not at all)")
	return withClient(cmd, func(ctx context.Context, client *httpapi.Client, args []string) error {
		if len(args) > 0 {
			given, err := readBody(ctx, "-")
			if err != nil {
				return err
			}
			// A failed command before the pipe must not lock everyone out with a random token.
			if options.Token = strings.TrimSpace(string(given)); options.Token == "" {
				return usagef("standard input holds no token")
			}
		}
		token, err := client.RotateToken(ctx, options)
		if err != nil {
			return err
		}
		return printSecret("token", token, *asJSON)
	})
}
