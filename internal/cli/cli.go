// Package cli has what the fpnode command shares with programs that embed a peer:
// signals, exit codes, kinds of flag, and text that is safe for a terminal.
package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/transport"
)

// The exit codes beside 0.
const (
	exitFailure = 1
	exitUsage   = 2
	// exitNoMember tells a supervisor that no restart can help.
	exitNoMember = 3
)

// Main runs a command line, and ends the process. After a failure that was not an
// interrupt, advise may print a remedy.
func Main(root *cobra.Command, advise func(*cobra.Command, error)) {
	ctx, restore := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// The first signal asks for a clean stop. A second one ends the process.
	context.AfterFunc(ctx, restore)
	os.Exit(execute(ctx, root, advise))
}

func execute(ctx context.Context, root *cobra.Command, advise func(*cobra.Command, error)) int {
	root.SilenceErrors, root.SilenceUsage = true, true
	// Whatever cobra rejects before a command starts is wrong usage.
	started := false
	root.PersistentPreRun = func(*cobra.Command, []string) { started = true }
	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return 0
	}
	if _, usage := errors.AsType[usageError](err); usage || !started {
		Notef("%s: %s\nSee '%s --help'.", root.Name(), PrintableLines(strings.TrimSpace(err.Error())), cmd.CommandPath())
		return exitUsage
	}
	Notef("%s: %s", root.Name(), Printable(err.Error()))
	if advise != nil && ctx.Err() == nil {
		advise(cmd, err)
	}
	if errors.Is(err, transport.ErrLeft) {
		return exitNoMember
	}
	return exitFailure
}

type usageError string

func (e usageError) Error() string { return string(e) }

// Usagef is a mistake in the command line, as opposed to a failure.
func Usagef(format string, args ...any) error { return usageError(fmt.Sprintf(format, args...)) }

// BlameFlags makes a malformed setting wrong usage. A ticket is data, like a message.
func BlameFlags(err error) error {
	if failure, ok := errors.AsType[*fault.Error](err); ok && failure.Code == fault.Invalid && !errors.Is(err, transport.ErrBadTicket) {
		return usageError(failure.Detail)
	}
	return err
}
