// Fpnode runs a peer of an fpnode cluster, and talks to one that is running.
// docs/cli.md is its manual.
package main

import (
	"errors"
	"strings"

	"github.com/spf13/cobra"

	"github.com/fpnode/fpnode/httpapi"
	"github.com/fpnode/fpnode/internal/cli"
)

func main() {
	root := rootCommand()
	addBuiltins(root)
	cli.Main(root, func(cmd *cobra.Command, err error) {
		if errors.Is(err, httpapi.ErrNoPeer) {
			notef("Start one with '%s', or name another with --dir or --api.", printable(runHint(cmd)))
		}
	})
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
	}
	cobra.EnableCommandSorting = false
	cli.AddDir(root)
	group := func(title string, commands ...*cobra.Command) {
		root.AddGroup(&cobra.Group{ID: title, Title: title + ":"})
		for _, cmd := range commands {
			cmd.GroupID = title
			root.AddCommand(cmd)
		}
	}
	group("Peers", demoCommand(), runCommand(), dashboardCommand(), ticketCommand(), metricsTokenCommand(), peersCommand(), readyCommand(), drainCommand(), forgetCommand(), rotateCommand(), backupCommand(), restoreCommand())
	group("Agents", spawnCommand(), agentsCommand(), locateCommand(), moveCommand(), protectCommand(), uploadCommand(), upgradeCommand(), inspectCommand(), exportCommand(), importCommand(), tablesCommand(), stopCommand(), recoverCommand())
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

func usagef(format string, args ...any) error { return cli.Usagef(format, args...) }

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
