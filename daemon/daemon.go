// Package daemon runs a peer as a process. It gives a program with its own kinds the
// flags, environment variables, signals, exit codes and HTTP API of "fpnode run",
// which is this same code.
//
//	func main() {
//		daemon.Main(node.Config{Kinds: agentrt.Kinds{"cart": cart}})
//	}
package daemon

import (
	"context"
	"flag"
	"os"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"github.com/fpnode/fpnode/internal/cli"
	"github.com/fpnode/fpnode/node"
)

// Main runs a peer until SIGTERM or an interrupt, and then ends the process. Flags and
// their environment variables override what the configuration says.
func Main(config node.Config, options ...Option) {
	cmd := Command(config, options...)
	cmd.Use = filepath.Base(os.Args[0])
	cmd.Args = func(_ *cobra.Command, args []string) error {
		if len(args) > 0 {
			return cli.Usagef("unexpected argument %q; this program takes only flags", args[0])
		}
		return nil
	}
	cmd.CompletionOptions.DisableDefaultCmd = true
	cli.AddDir(cmd)
	cli.Main(cmd, nil)
}

// Option adds something of the program's own to Main.
type Option func(*program)

type program struct {
	handover time.Duration
	flags    []*flag.FlagSet
	setups   []func(*node.Config) error
	services []func(context.Context, *node.Node) error
}

// WithFlags adds flags. Each is written with two dashes, and can also be set as
// FPNODE_<FLAG>. Main panics if one has the name of a flag of "fpnode run".
func WithFlags(flags *flag.FlagSet) Option {
	return func(p *program) { p.flags = append(p.flags, flags) }
}

// WithSetup calls a function after the flags are read, and before the peer starts.
// An error ends the program.
func WithSetup(setup func(*node.Config) error) Option {
	return func(p *program) { p.setups = append(p.setups, setup) }
}

// WithService runs a function beside the peer, which stops when it returns. Its context
// ends when the peer is about to close, and it then has 5 seconds to finish its calls.
func WithService(serve func(context.Context, *node.Node) error) Option {
	return func(p *program) { p.services = append(p.services, serve) }
}

func (p *program) addFlags(cmd *cobra.Command) {
	for _, flags := range p.flags {
		flags.VisitAll(func(own *flag.Flag) {
			// The library would drop it without a word.
			if own.Name == "dir" || cmd.Flags().Lookup(own.Name) != nil {
				panic("daemon: the flag --" + own.Name + " is taken")
			}
			cmd.Flags().AddGoFlag(own)
		})
	}
}
