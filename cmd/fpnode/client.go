package main

import (
	"cmp"
	"context"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/httpapi"
	"github.com/fpnode/fpnode/node"
)

// withClient completes a command that talks to a running peer.
func withClient(cmd *cobra.Command, run func(ctx context.Context, client *httpapi.Client, args []string) error) *cobra.Command {
	return withPatientClient(cmd, node.DefaultWait, run)
}

// withPatientClient is withClient with another default for --timeout.
func withPatientClient(cmd *cobra.Command, patience time.Duration, run func(context.Context, *httpapi.Client, []string) error) *cobra.Command {
	wait := timeout(patience)
	cmd.Flags().Var(&wait, "timeout", "how long to wait, at most 5m")
	api := cmd.Flags().String("api", "", "the peer's `address`, instead of --dir; needs $FPNODE_TOKEN")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		endpoint, err := findPeer(cmd, *api)
		if err != nil {
			return err
		}
		client, err := httpapi.NewClient(endpoint)
		if err != nil {
			return err
		}
		defer client.Close()
		client.Timeout = time.Duration(wait)
		return run(cmd.Context(), client, args)
	}
	return cmd
}

// findPeer prefers flags to the environment. It never sends the token of a folder
// to an address other than that folder's.
func findPeer(cmd *cobra.Command, api string) (httpapi.Endpoint, error) {
	token := os.Getenv("FPNODE_TOKEN")
	if token != "" && !cmd.Flag("dir").Changed {
		api = cmp.Or(api, os.Getenv("FPNODE_API"))
	}
	if api != "" && token == "" {
		return httpapi.Endpoint{}, fault.New(fault.Unauthorized, "--api needs the peer's token in FPNODE_TOKEN; it is in api.json in the peer's folder")
	}
	if api != "" {
		return httpapi.Endpoint{URL: api, Token: token}, nil
	}
	dir, err := peerDir(cmd)
	if err != nil {
		return httpapi.Endpoint{}, err
	}
	return httpapi.ReadEndpoint(dir)
}
