package daemon

import (
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/fpnode/fpnode/httpapi"
	"github.com/fpnode/fpnode/internal/cli"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/logs"
	"github.com/fpnode/fpnode/node"
)

// ticketFileBytes bounds what --join @FILE reads.
const ticketFileBytes = 64 << 10

// Command is what Main runs, as the command "run" for a program that has others.
// One above it must have the flag --dir.
func Command(defaults node.Config, options ...Option) *cobra.Command {
	var (
		p             program
		config        node.Config
		api, logLevel string
		cert, key     string
		plainHTTP     bool
		labels        []string
	)
	for _, option := range options {
		option(&p)
	}
	cmd := &cobra.Command{
		Use:   "run",
		Short: "Run a peer until it is interrupted",
		Long: `Run a peer until it is interrupted. Without --join or --seed it founds a cluster.

Peers with the same --seed, --secret and --expect form one cluster, in whatever
order they start. Each joins the cluster that a seed has, and waits if it must.

A restart needs only --dir: all the rest is remembered. Each flag can also be
set as FPNODE_<FLAG>, with commas between the values of a repeatable one.`,
	}
	flags := cmd.Flags()
	flags.StringVar(&config.Name, "name", "", "the peer's `name`, unique in its cluster (default made up)")
	flags.StringVar(&config.Join, "join", "", "the `ticket` of the cluster to join; write @FILE, since other users can see arguments")
	flags.StringArrayVar(&config.Seeds, "seed", nil, "a `multiaddr` of other peers, without an ID; a DNS name may stand for many; repeatable; '' clears them")
	flags.StringVar(&config.Secret, "secret", "", "what admits an empty folder at its seeds: random `text` or a ticket; write @FILE")
	flags.IntVar(&config.Expect, "expect", 0, "found a cluster if this peer and its seeds are exactly `N`, and none has one (default only join)")
	flags.StringArrayVar(&config.Listen, "listen", nil, "a `multiaddr` for other peers; repeatable (default free ports on loopback)")
	flags.StringArrayVar(&config.Advertise, "advertise", nil, "a `multiaddr` to give other peers in place of the bound ones; repeatable; '' clears them")
	flags.Var(cli.OneOf(&config.Timing, node.LAN, node.WAN), "timing", "how long to wait for other peers (default lan)")
	flags.StringVar(&api, "api", "", "the `host:port` of the HTTP API (default a free port on loopback)")
	flags.StringVar(&cert, "tls-cert", "", "a PEM `file` with the certificate chain for the HTTP API; '' brings back plain HTTP")
	flags.StringVar(&key, "tls-key", "", "a PEM `file` with that certificate's key")
	flags.BoolVar(&plainHTTP, "plain-http", false, "let the HTTP API leave loopback without TLS, where the network can read its token")
	flags.IntVar(&config.Redundancy, "redundancy", 0, "a new cluster's `N`: agents stay reachable after N-1 failures (default 3)")
	flags.Var(cli.Route(&config.Route), "route", "how to route messages that do not say (default failover)")
	flags.Var(cli.OneOf(&config.Inform, node.InformLazy, node.InformEager, node.InformOff), "inform", "when to tell other peers of shorter routes (default lazy)")
	flags.StringArrayVar(&labels, "label", nil, "a label for the peer, as `key=value`; repeatable")
	flags.Var((*cli.Duration)(&config.StepTimeout), "step-timeout", "how long a handler may take over one message (default 10s)")
	flags.Var((*cli.Duration)(&config.RetryFor), "retry-for", "how long to try a failing message again if nobody waits for it (default 10m)")
	flags.DurationVar(&p.handover, "handover", defaultHandover, "how long a stop may spend handing agents and callers to other peers; 0 stops at once")
	flags.BoolVar(&config.AcceptLoss, "accept-loss", false, "start on a store that has lost writes, and catch up with the other peers")
	flags.Var(cli.OneOf(&config.Wasm, node.WasmOn, node.WasmOff), "wasm", "whether to run agents that are WebAssembly modules (default on)")
	flags.Var(cli.OneOf(&logLevel, "debug", "info", "warn", "error"), "log-level", "what to log on standard error (default "+logs.DefaultLevel+")")
	p.addFlags(cmd)
	// Declaring a flag empties its variable. The help thus shows no default that is a secret.
	config = defaults

	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		if err := fillFromEnvironment(cmd.LocalFlags()); err != nil {
			return err
		}
		if err := cli.RefuseEmpty(cmd, "name", "api"); err != nil {
			return err
		}
		if err := logs.Setup(logLevel); err != nil {
			return err
		}
		if flags.Changed("redundancy") && config.Redundancy == 0 {
			return cli.Usagef("the redundancy is from 1 to %d, not 0", limit.Redundancy)
		}
		if p.handover < 0 || p.handover > node.MaxWait {
			return cli.Usagef("--handover is from 0 to %v, not %v", node.MaxWait, p.handover)
		}
		config.Advertise, config.Seeds = withoutBlanks(config.Advertise), withoutBlanks(config.Seeds)
		if flags.Changed("secret") {
			// The peer opens the file, and only if it is not yet a member.
			config.SecretFile = ""
			if path, inFile := strings.CutPrefix(config.Secret, "@"); inFile {
				config.Secret, config.SecretFile = "", path
			}
		}
		if config.Labels, err = addLabels(config.Labels, labels); err != nil {
			return err
		}
		if config.Dir == "" || cmd.Flag("dir").Changed || os.Getenv("FPNODE_DIR") != "" {
			if config.Dir, err = cli.PeerDir(cmd); err != nil {
				return err
			}
		}
		if flags.Changed("join") {
			if config.Join, err = readTicket(config.Join); err != nil {
				return err
			}
		}
		var listen []httpapi.ListenOption
		if flags.Changed("tls-cert") || flags.Changed("tls-key") {
			listen = append(listen, httpapi.WithTLS(cert, key))
		}
		if flags.Changed("plain-http") {
			listen = append(listen, httpapi.WithPlainHTTP(plainHTTP))
		}
		return p.run(cmd.Context(), config, api, listen)
	}
	return cmd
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
				err = cli.Usagef("%s: %v", variable, invalid)
			}
		}
	})
	return err
}

// withoutBlanks keeps a list that held only blanks apart from none, since it clears a setting.
func withoutBlanks(addrs []string) []string {
	return slices.DeleteFunc(slices.Clone(addrs), func(addr string) bool { return addr == "" })
}

func addLabels(defaults map[string]string, pairs []string) (map[string]string, error) {
	if len(pairs) == 0 {
		return defaults, nil
	}
	labels := map[string]string{}
	maps.Copy(labels, defaults)
	for _, pair := range pairs {
		key, value, found := strings.Cut(pair, "=")
		if !found || key == "" {
			return nil, cli.Usagef("a label is written key=value, not %q", pair)
		}
		labels[key] = value
	}
	return labels, nil
}

func readTicket(ticket string) (string, error) {
	if path, inFile := strings.CutPrefix(ticket, "@"); inFile {
		text, err := cli.ReadUpTo(path, ticketFileBytes)
		if err != nil {
			return "", fmt.Errorf("cannot read the ticket: %w", err)
		}
		ticket = string(text)
	}
	// A failed $(fpnode ticket) must not found a second cluster.
	if strings.TrimSpace(ticket) == "" {
		return "", cli.Usagef("the ticket of --join is empty; get one from a member with 'fpnode ticket'")
	}
	return ticket, nil
}
