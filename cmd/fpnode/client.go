package main

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/httpapi"
	"github.com/fpnode/fpnode/internal/cli"
	"github.com/fpnode/fpnode/node"
)

// authorityFileBytes bounds what is read of FPNODE_CA.
const authorityFileBytes = 1 << 20

// withClient completes a command that talks to a running peer.
func withClient(cmd *cobra.Command, run func(ctx context.Context, client *httpapi.Client, args []string) error) *cobra.Command {
	return withPatientClient(cmd, node.DefaultWait, run)
}

// withResult is withClient for a command that fetches one result. That is printed by
// show, or as it is under --json.
func withResult[T any](cmd *cobra.Command, show func(T) error, fetch func(ctx context.Context, client *httpapi.Client, args []string) (T, error)) *cobra.Command {
	asJSON := jsonFlag(cmd)
	return withClient(cmd, func(ctx context.Context, client *httpapi.Client, args []string) error {
		result, err := fetch(ctx, client, args)
		switch {
		case err != nil:
			return err
		case *asJSON:
			return printJSON(result)
		}
		return show(result)
	})
}

// withPatientClient is withClient with another default for --timeout.
func withPatientClient(cmd *cobra.Command, patience time.Duration, run func(context.Context, *httpapi.Client, []string) error) *cobra.Command {
	wait := cli.Duration(patience)
	cmd.Flags().Var(&wait, "timeout", "how long to wait, at most 5m")
	cmd.Flags().String("api", "", "the peer's `address`, or several with commas, instead of --dir; needs $FPNODE_TOKEN; HTTPS off loopback, unless it starts with http://")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if err := cli.RefuseEmpty(cmd, "api", "key", "kind", "on", "host"); err != nil {
			return err
		}
		client, err := connect(cmd, time.Duration(wait))
		if err != nil {
			return err
		}
		defer client.Close()
		return run(cmd.Context(), client, args)
	}
	return cmd
}

func connect(cmd *cobra.Command, wait time.Duration) (*httpapi.Client, error) {
	endpoints, err := findPeers(cmd)
	if err != nil {
		return nil, err
	}
	client, err := httpapi.NewClusterClient(endpoints...)
	if err != nil {
		return nil, cli.BlameFlags(err)
	}
	client.Timeout = wait
	return client, nil
}

// findPeers prefers flags to the environment. It never sends the token of a folder
// to an address other than that folder's.
func findPeers(cmd *cobra.Command) ([]httpapi.Endpoint, error) {
	api, token := cmd.Flag("api").Value.String(), os.Getenv("FPNODE_TOKEN")
	if token != "" && !cmd.Flag("dir").Changed {
		api = cmp.Or(api, os.Getenv("FPNODE_API"))
	}
	if api != "" && token == "" {
		return nil, fault.New(fault.Unauthorized, "--api needs the peer's token in FPNODE_TOKEN; it is in api.json in the peer's folder")
	}
	if api != "" {
		return listedPeers(api, token)
	}
	dir, err := cli.PeerDir(cmd)
	if err != nil {
		return nil, err
	}
	endpoint, err := httpapi.ReadEndpoint(dir)
	return []httpapi.Endpoint{endpoint}, err
}

// listedPeers pairs addresses with one token for all, or with one each.
func listedPeers(api, token string) (endpoints []httpapi.Endpoint, _ error) {
	addresses, tokens := strings.Split(api, ","), strings.Split(token, ",")
	if len(tokens) > 1 && len(tokens) != len(addresses) {
		return nil, fault.New(fault.Unauthorized, "FPNODE_TOKEN has %d tokens for %d addresses; give one for all, or one for each", len(tokens), len(addresses))
	}
	authority, err := readAuthority()
	for i, address := range addresses {
		endpoints = append(endpoints, httpapi.Endpoint{URL: strings.TrimSpace(address), Token: tokens[i%len(tokens)], CA: authority})
	}
	return endpoints, err
}

// readAuthority returns the certificates that FPNODE_CA names, if it is set.
func readAuthority() (string, error) {
	path := os.Getenv("FPNODE_CA")
	if path == "" {
		return "", nil
	}
	certificates, err := cli.ReadUpTo(path, authorityFileBytes)
	if err == nil && len(certificates) == 0 {
		err = fmt.Errorf("%s is empty", path)
	}
	if err != nil {
		return "", fmt.Errorf("cannot read FPNODE_CA: %w", err)
	}
	return string(certificates), nil
}
