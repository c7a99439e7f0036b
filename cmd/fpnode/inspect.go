package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/fpnode/fpnode/httpapi"
	"github.com/fpnode/fpnode/internal/cli"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/node"
)

// shownItems is the length of each list, without --all or --json.
const shownItems = 100

func inspectCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "inspect NAME",
		Short: "Look inside an agent, without running its handler",
		Long: `Show an agent's folders, timers, outbox, waiting messages and last failure, or print one
folder. It shows only what is durable, and answers also while the handler is stuck.

A folder whose name is not plain text is listed in double quotes, with escapes as in Go,
and --folder takes it in that form.`,
		Example: `  fpnode inspect visits
  fpnode inspect visits --folder total
  fpnode inspect orders --json`,
	}
	folder := cmd.Flags().String("folder", "", "print the contents of the folder with this `name`")
	all := cmd.Flags().Bool("all", false, "list every folder, as --json does, and not only the first 100")
	asJSON := jsonFlag(cmd)
	return withClient(cmd, func(ctx context.Context, client *httpapi.Client, args []string) error {
		if cmd.Flag("folder").Changed {
			if *folder == "" {
				return cli.Usagef(`--folder is empty; the folder without a name is '""'`)
			}
			return printFolder(ctx, client, args[0], parseFolder(*folder), *asJSON)
		}
		state, err := spinning("listing", func() (node.State, error) { return fetchState(ctx, client, args[0], *all || *asJSON) })
		switch {
		case err != nil:
			return err
		case *asJSON:
			return printJSON(state)
		}
		return printState(state)
	})
}

func fetchState(ctx context.Context, client *httpapi.Client, name string, all bool) (node.State, error) {
	if !all {
		return client.Inspect(ctx, name, node.Page{Limit: shownItems})
	}
	state, err := client.Inspect(ctx, name, node.Page{Limit: limit.PageMessages})
	for err == nil && state.Next != "" {
		var more node.State
		more, err = client.Inspect(ctx, name, node.Page{Limit: limit.PageMessages, Cursor: state.Next})
		state.Folders, state.Next = append(state.Folders, more.Folders...), more.Next
	}
	return state, err
}

// quoteFolder leaves a name as it is only if a table shows it exactly.
func quoteFolder(name string) string {
	if quoted := strconv.Quote(name); name == "" || quoted[1:len(quoted)-1] != name || strings.TrimSpace(name) != name {
		return quoted
	}
	return name
}

func parseFolder(text string) string {
	if name, err := strconv.Unquote(text); err == nil && text[0] == '"' {
		return name
	}
	return text
}

func printFolder(ctx context.Context, client *httpapi.Client, name, folder string, asJSON bool) error {
	from, err := client.OpenFolder(ctx, name, folder)
	if err != nil {
		return err
	}
	defer closeWith(ctx, from)()
	if !asJSON && !isTerminal(os.Stdout) {
		_, err := io.Copy(os.Stdout, from)
		return err
	}
	contents, err := io.ReadAll(from)
	switch {
	case err != nil:
		return err
	case asJSON:
		return printJSON(map[string]any{"name": folder, "size": len(contents), "body": contents})
	}
	return printBytes(contents)
}

// closeWith has a signal interrupt a download. The caller must defer what it returns.
func closeWith(ctx context.Context, download io.Closer) func() {
	ctx, cancel := context.WithCancel(ctx)
	context.AfterFunc(ctx, func() { _ = download.Close() })
	return cancel
}

// section is one of the tables of an agent's state. more says what it leaves out.
type section struct {
	rows [][]string
	more string
}

func (s *section) add(cells ...string) { s.rows = append(s.rows, cells) }

func (s *section) of(total int) {
	if left := total - (len(s.rows) - 1); left > 0 {
		s.more = fmt.Sprintf("and %d more", left)
	}
}

func printState(state node.State) error {
	var folders, timers, outbox, waiting, failing section
	folders.add("FOLDER", "BYTES")
	for _, f := range state.Folders {
		folders.add(quoteFolder(f.Name), strconv.Itoa(f.Size))
	}
	if state.Next != "" {
		folders.more = "and more; --all lists them"
	}
	timers.add("TIMER", "DUE", "IN", "BYTES")
	for _, t := range state.Timers {
		due, left := dueText(t.Due)
		timers.add(timerText(t), due, left, strconv.Itoa(t.Size))
	}
	timers.of(state.TimerCount)
	outbox.add("OUTBOX TO", "SENT", "BYTES")
	for _, m := range state.Outbox {
		outbox.add(origin(m.Type, m.To), m.Sent.Format(time.RFC3339), strconv.Itoa(m.Size))
	}
	outbox.of(state.OutboxCount)
	waiting.add("WAITING FROM", "KEY", "BYTES")
	for _, m := range state.Waiting {
		waiting.add(origin(m.Type, m.From), m.Key, strconv.Itoa(m.Size))
	}
	waiting.of(state.WaitingCount)
	failing.add("FAILING FROM", "STEP", "FOR", "TRIES", "REASON")
	if f := state.Failing; f != nil {
		failing.add(origin(f.Type, f.From), f.ID, f.Last.Sub(f.Since).Round(time.Second).String(), strconv.Itoa(f.Tries), f.Reason)
	}

	var absent []string
	var err error
	for i, s := range []section{folders, timers, outbox, waiting, failing} {
		if len(s.rows) == 1 {
			absent = append(absent, []string{"folders", "timers", "outbox", "waiting messages", "failing step"}[i])
			continue
		}
		err = errors.Join(err, printTable(s.rows))
		if s.more != "" {
			fmt.Println(s.more)
		}
		fmt.Println()
	}
	last := "its handler is idle"
	if state.Running {
		last = "its handler is running"
	}
	if len(absent) > 0 {
		last += "; it has no " + strings.Join(absent, ", no ")
	}
	_, printed := fmt.Println(last)
	return errors.Join(err, printed)
}

func timerText(t node.Timer) string {
	switch t.Type {
	case "timer":
		return t.Name
	case "":
		return "(message from " + t.From + ")"
	default:
		return "(" + string(t.Type) + ")"
	}
}

func dueText(due time.Time) (at, left string) {
	// The runtime's own timers that must run next are due at the start of time.
	if due.Unix() > 0 {
		at = due.Format(time.RFC3339)
	}
	if wait := time.Until(due); wait > 0 {
		return at, wait.Round(time.Second).String()
	}
	return at, "now"
}
