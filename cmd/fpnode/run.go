package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/httpapi"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/logs"
	"github.com/fpnode/fpnode/internal/store"
	"github.com/fpnode/fpnode/node"
	"github.com/fpnode/fpnode/transport"
)

// ticketFileBytes bounds what --join @FILE reads.
const ticketFileBytes = 64 << 10

func runCommand() *cobra.Command {
	var (
		config        node.Config
		api, logLevel string
		cert, key     string
		plainHTTP     bool
		labels        []string
	)
	cmd := &cobra.Command{
		Use:   "run",
		Short: "Run a peer until it is interrupted",
		Long: `Run a peer until it is interrupted. Without --join it founds a cluster.

A restart needs only --dir: all the rest is remembered. Each flag can also be
set as FPNODE_<FLAG>, with commas between the values of a repeatable one.`,
		Example: `  fpnode run --dir a --name amsterdam
  (umask 077; fpnode ticket --dir a > ticket.txt)
  fpnode run --dir b --name berlin --join @ticket.txt
  fpnode run --join @ticket.txt --listen /ip4/0.0.0.0/tcp/7701`,
	}
	flags := cmd.Flags()
	flags.StringVar(&config.Name, "name", "", "the peer's `name`, unique in its cluster (default made up)")
	flags.StringVar(&config.Join, "join", "", "the `ticket` of the cluster to join; write @FILE, since other users can see arguments")
	flags.StringArrayVar(&config.Listen, "listen", nil, "a `multiaddr` for other peers; repeatable (default free ports on loopback)")
	flags.StringArrayVar(&config.Advertise, "advertise", nil, "a `multiaddr` to give other peers in place of the bound ones; repeatable; '' clears them")
	flags.Var(oneOf(&config.Timing, node.LAN, node.WAN), "timing", "how long to wait for other peers (default lan)")
	flags.StringVar(&api, "api", "", "the `host:port` of the HTTP API (default a free port on loopback)")
	flags.StringVar(&cert, "tls-cert", "", "a PEM `file` with the certificate chain for the HTTP API; '' brings back plain HTTP")
	flags.StringVar(&key, "tls-key", "", "a PEM `file` with that certificate's key")
	flags.BoolVar(&plainHTTP, "plain-http", false, "let the HTTP API leave loopback without TLS, where the network can read its token")
	flags.IntVar(&config.Redundancy, "redundancy", 0, "a new cluster's `N`: agents stay reachable after N-1 failures (default 3)")
	flags.Var(routeChoice(&config.Route), "route", "how to route messages that do not say (default failover)")
	flags.Var(oneOf(&config.Inform, node.InformLazy, node.InformEager, node.InformOff), "inform", "when to tell other peers of shorter routes (default lazy)")
	flags.StringArrayVar(&labels, "label", nil, "a label for the peer, as `key=value`; repeatable")
	flags.Var((*timeout)(&config.StepTimeout), "step-timeout", "how long a handler may take over one message (default 10s)")
	flags.Var((*timeout)(&config.RetryFor), "retry-for", "how long to try a failing message again if nobody waits for it (default 10m)")
	flags.BoolVar(&config.AcceptLoss, "accept-loss", false, "start on a store that has lost writes, and catch up with the other peers")
	flags.Var(oneOf(&config.Wasm, node.WasmOn, node.WasmOff), "wasm", "whether to run agents that are WebAssembly modules (default on)")
	flags.Var(oneOf(&logLevel, "debug", "info", "warn", "error"), "log-level", "what to log on standard error (default "+logs.DefaultLevel+")")

	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		if err := fillFromEnvironment(cmd.LocalFlags()); err != nil {
			return err
		}
		if err := refuseEmpty(cmd, "name", "api"); err != nil {
			return err
		}
		if err := logs.Setup(logLevel); err != nil {
			return err
		}
		if flags.Changed("redundancy") && config.Redundancy == 0 {
			return usagef("the redundancy is from 1 to %d, not 0", limit.Redundancy)
		}
		config.Advertise = slices.DeleteFunc(config.Advertise, func(addr string) bool { return addr == "" })
		if config.Labels, err = parseLabels(labels); err != nil {
			return err
		}
		if config.Dir, err = peerDir(cmd); err != nil {
			return err
		}
		if flags.Changed("join") {
			if config.Join, err = readTicket(config.Join); err != nil {
				return err
			}
		}
		var options []httpapi.ListenOption
		if flags.Changed("tls-cert") || flags.Changed("tls-key") {
			options = append(options, httpapi.WithTLS(cert, key))
		}
		if flags.Changed("plain-http") {
			options = append(options, httpapi.WithPlainHTTP(plainHTTP))
		}
		return runPeer(cmd.Context(), config, api, options)
	}
	return cmd
}

func runPeer(ctx context.Context, config node.Config, address string, options []httpapi.ListenOption) error {
	// A second peer in one folder would find its port busy, which is not the cause.
	if err := store.CheckFree(config.Dir); err != nil {
		return err
	}
	server, err := httpapi.Listen(config.Dir, address, options...)
	if err != nil {
		return blameFlags(err)
	}
	peer, err := node.Start(ctx, config)
	if err != nil {
		return errors.Join(blameFlags(err), server.Close())
	}
	if err := server.Serve(peer); err != nil {
		return errors.Join(err, server.Close(), peer.Close())
	}
	notef("peer %s is up in %s, with its API at %s", peer.Info().Name, printable(config.Dir), server.Endpoint().URL)
	select {
	case <-ctx.Done():
	case <-peer.Done():
	case <-server.Done():
	}
	// The server closes last, so that the steps under way can still be answered.
	return errors.Join(server.Withdraw(), peer.Close(), server.Close())
}

// blameFlags makes a malformed setting wrong usage. A ticket is data, like a message.
func blameFlags(err error) error {
	if failure, ok := errors.AsType[*fault.Error](err); ok && failure.Code == fault.Invalid && !errors.Is(err, transport.ErrBadTicket) {
		return usageError(failure.Detail)
	}
	return err
}

// fillFromEnvironment sets each flag that was not given from FPNODE_<FLAG>.
func fillFromEnvironment(flags *pflag.FlagSet) (err error) {
	flags.VisitAll(func(flag *pflag.Flag) {
		variable := "FPNODE_" + strings.ToUpper(strings.ReplaceAll(flag.Name, "-", "_"))
		values := []string{os.Getenv(variable)}
		if flag.Changed || values[0] == "" {
			return
		}
		if _, repeatable := flag.Value.(pflag.SliceValue); repeatable {
			values = strings.Split(values[0], ",")
		}
		for _, value := range values {
			if invalid := flags.Set(flag.Name, strings.TrimSpace(value)); invalid != nil {
				err = usagef("%s: %v", variable, invalid)
			}
		}
	})
	return err
}

func parseLabels(pairs []string) (map[string]string, error) {
	if len(pairs) == 0 {
		return nil, nil
	}
	labels := map[string]string{}
	for _, pair := range pairs {
		key, value, found := strings.Cut(pair, "=")
		if !found || key == "" {
			return nil, usagef("a label is written key=value, not %q", pair)
		}
		labels[key] = value
	}
	return labels, nil
}

func readTicket(ticket string) (string, error) {
	if path, inFile := strings.CutPrefix(ticket, "@"); inFile {
		text, err := readUpTo(path, ticketFileBytes)
		if err != nil {
			return "", fmt.Errorf("cannot read the ticket: %w", err)
		}
		ticket = string(text)
	}
	// A failed $(fpnode ticket) must not found a second cluster.
	if ticket = strings.TrimSpace(ticket); ticket == "" {
		return "", usagef("the ticket of --join is empty; get one from a member with 'fpnode ticket'")
	}
	return ticket, nil
}
