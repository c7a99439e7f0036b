// Fpnode runs a peer of an fpnode cluster, and talks to one that is running.
// docs/cli.md is its manual.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/fpnode/fpnode/httpapi"
	"github.com/fpnode/fpnode/transport"
)

// The exit codes beside 0.
const (
	exitFailure = 1
	exitUsage   = 2
	// exitNoMember tells a supervisor that no restart can help.
	exitNoMember = 3
)

func main() {
	ctx, restore := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// The first signal asks for a clean stop. A second one ends the process.
	context.AfterFunc(ctx, restore)
	os.Exit(execute(ctx))
}

func execute(ctx context.Context) int {
	root := rootCommand()
	addBuiltins(root)
	// Whatever cobra rejects before a command starts is wrong usage.
	started := false
	root.PersistentPreRun = func(*cobra.Command, []string) { started = true }
	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return 0
	}
	if _, usage := errors.AsType[usageError](err); usage || !started {
		notef("fpnode: %s\nSee '%s --help'.", printableLines(strings.TrimSpace(err.Error())), cmd.CommandPath())
		return exitUsage
	}
	notef("fpnode: %s", printable(err.Error()))
	if errors.Is(err, httpapi.ErrNoPeer) && ctx.Err() == nil {
		notef("Start one with '%s', or name another with --dir or --api.", printable(runHint(cmd)))
	}
	if errors.Is(err, transport.ErrLeft) {
		return exitNoMember
	}
	return exitFailure
}

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "fpnode",
		Short: "Send messages by name to agents that move between peers",
		Long: `fpnode delivers messages by name to stateful agents that move between peers,
once and in order, even when peers on the way have failed.`,
		Example: `  fpnode demo
  fpnode run --name berlin &
  fpnode spawn visits --kind counter
  fpnode send visits 5`,
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	cobra.EnableCommandSorting = false
	root.PersistentFlags().String("dir", "", "the peer's `folder` (default $FPNODE_DIR, or the user's state folder)")
	group := func(title string, commands ...*cobra.Command) {
		root.AddGroup(&cobra.Group{ID: title, Title: title + ":"})
		for _, cmd := range commands {
			cmd.GroupID = title
			root.AddCommand(cmd)
		}
	}
	group("Peers", demoCommand(), runCommand(), dashboardCommand(), ticketCommand(), metricsTokenCommand(), peersCommand(), drainCommand(), forgetCommand(), rotateCommand())
	group("Agents", spawnCommand(), agentsCommand(), locateCommand(), moveCommand(), uploadCommand(), upgradeCommand(), tablesCommand(), stopCommand(), recoverCommand())
	group("Messages", sendCommand(), recvCommand(), failingCommand(), setAsideCommand(), deadLettersCommand())
	group("Journeys", launchCommand(), journeyCommand(), placeCommand())
	group("Checks", checkCommand(), simCommand(), benchCommand())
	root.AddCommand(versionCommand())
	checkOperands(root)
	addCompletions(root)
	return root
}

// addBuiltins adds cobra's help and completion, which on their own answer a wrong
// argument with a page of help and success.
func addBuiltins(root *cobra.Command) {
	root.InitDefaultHelpCmd()
	root.InitDefaultCompletionCmd()
	for _, cmd := range root.Commands() {
		switch cmd.Name() {
		case "help":
			cmd.Args = func(_ *cobra.Command, args []string) error {
				_, _, err := root.Find(args)
				return err
			}
		case "completion":
			cmd.Args = nil
			cmd.RunE = func(*cobra.Command, []string) error { return usagef("name a shell: bash, zsh, fish or powershell") }
		}
	}
}

// usageError is a mistake in the command line, as opposed to a failure.
type usageError string

func (e usageError) Error() string { return string(e) }

func usagef(format string, args ...any) error { return usageError(fmt.Sprintf(format, args...)) }

// checkOperands holds each command without a check of its own to the operands in its Use.
func checkOperands(parent *cobra.Command) {
	for _, cmd := range parent.Commands() {
		if cmd.Args == nil {
			cmd.Args = operands(strings.Fields(cmd.Use)[1:]...)
		}
		checkOperands(cmd)
	}
}

// operands checks a command's arguments against their names. Those in brackets
// are optional.
func operands(names ...string) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		switch {
		case len(args) > len(names):
			return usagef("unexpected argument %q; usage: %s", args[len(names)], cmd.UseLine())
		case len(args) < len(names) && !strings.HasPrefix(names[len(args)], "["):
			return usagef("missing %s; usage: %s", names[len(args)], cmd.UseLine())
		}
		return nil
	}
}
