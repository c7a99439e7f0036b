package main

import (
	"bufio"
	"cmp"
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/fpnode/fpnode/internal/cli"
	"github.com/fpnode/fpnode/node"
)

func jsonFlag(cmd *cobra.Command) *bool { return cmd.Flags().Bool("json", false, "print JSON") }

func printJSON(value any) error {
	line, err := printableJSON(value)
	if err == nil {
		_, err = fmt.Println(line)
	}
	return err
}

// printableJSON is a value on one line. The encoder escapes only some of what a
// terminal would obey.
func printableJSON(value any) (string, error) {
	var encoded, line strings.Builder
	encoder := json.NewEncoder(&encoded)
	encoder.SetEscapeHTML(false)
	err := encoder.Encode(value)
	text := strings.TrimSuffix(encoded.String(), "\n")
	if cli.IsPrintable(text) {
		return text, err
	}
	for _, r := range text {
		if cli.Obeyed(r) {
			fmt.Fprintf(&line, `\u%04x`, r)
		} else {
			line.WriteRune(r)
		}
	}
	return line.String(), err
}

// printValue prints a command's one result, as a line or as a field of JSON.
func printValue(field, value string, asJSON bool) error {
	if asJSON {
		return printJSON(map[string]string{field: value})
	}
	_, err := fmt.Println(printable(value))
	return err
}

// printSecret is printValue for what other users must not read.
func printSecret(field, value string, asJSON bool) error {
	closeStdoutToOthers()
	return printValue(field, value, asJSON)
}

// closeStdoutToOthers is for output that goes to a file: a shell makes one that all can read.
func closeStdoutToOthers() {
	const others = 0o077
	if info, err := os.Stdout.Stat(); err == nil && info.Mode().IsRegular() && info.Mode()&others != 0 {
		// This fails for another user's file, whose mode is for its owner to choose.
		_ = os.Stdout.Chmod(info.Mode() &^ others)
	}
}

// printBytes prints data exactly, unless a terminal would obey it.
func printBytes(data []byte) error {
	if len(data) > 0 && isTerminal(os.Stdout) {
		data = []byte(cli.PrintableLines(strings.TrimSuffix(string(data), "\n")) + "\n")
	}
	_, err := os.Stdout.Write(data)
	return err
}

// printTable aligns rows in columns, with a dash for an empty cell.
func printTable(rows [][]string) error {
	// The table writes each cell and its padding apart.
	out := bufio.NewWriter(os.Stdout)
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		for i, cell := range row {
			if row[i] = printable(cell); cell == "" {
				row[i] = "-"
			}
		}
		if _, err := fmt.Fprintln(table, strings.Join(row, "\t")); err != nil {
			return err
		}
	}
	return cmp.Or(table.Flush(), out.Flush())
}

func printAgent(agent node.Agent) error {
	return printAgents(node.AgentList{Agents: []node.Agent{agent}})
}

// printAgents has a column for guards and witnesses only if some agent can have any.
func printAgents(list node.AgentList) error {
	rows := [][]string{{"NAME", "KIND", "HOST", "COUNTER", "PROTECT"}}
	replicated := slices.ContainsFunc(list.Agents, func(a node.Agent) bool { return a.Protect.Replicated() })
	if replicated {
		rows[0] = append(rows[0], "COPIES")
	}
	for _, a := range list.Agents {
		row := []string{a.Name, kindText(a.Kind), a.Host, counterText(a.Epoch, a.Counter), string(a.Protect)}
		if replicated {
			row = append(row, copiesText(a))
		}
		rows = append(rows, row)
	}
	return printTable(rows)
}

func copiesText(a node.Agent) string {
	text := strings.Join(slices.Concat(a.Guards, a.Witnesses), ",")
	if a.Short > 0 {
		text += fmt.Sprintf(" (%d short)", a.Short)
	}
	return strings.TrimSpace(text)
}

// counterText shows the epoch only when there is one to tell of.
func counterText(epoch, counter uint64) string {
	if epoch == 0 {
		return strconv.FormatUint(counter, 10)
	}
	return fmt.Sprintf("%d/e%d", counter, epoch)
}

// notef prints a line of progress or trouble on standard error.
func notef(format string, args ...any) { cli.Notef(format, args...) }

func printable(text string) string { return cli.Printable(text) }

func warnUnreachable(peers []string) {
	if len(peers) > 0 {
		notef("fpnode: the list may be incomplete: no answer from %s", printable(strings.Join(peers, ", ")))
	}
}

func isTerminal(file *os.File) bool {
	info, err := file.Stat()
	return err == nil && info.Mode()&os.ModeCharDevice != 0
}
