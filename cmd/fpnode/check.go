package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/fpnode/fpnode/httpapi"
	"github.com/fpnode/fpnode/internal/cli"
	"github.com/fpnode/fpnode/node"
)

func checkCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "check [NAME]",
		Short: "Check the directory's invariants on the live cluster",
		Long: `Gather every peer's tables, for one agent or for all, and check the invariants
of the proof on them. Traffic goes on meanwhile. It also counts the protected agents
that are short of a guard or a witness.

The exit code is 1 if an invariant is broken, if an agent cannot commit, or if a peer did not answer.`,
		Example: `  fpnode check
  fpnode check visits --json`,
	}
	asJSON := jsonFlag(cmd)
	return withClient(cmd, func(ctx context.Context, client *httpapi.Client, args []string) error {
		report, err := spinning("checking", func() (node.Report, error) { return client.Check(ctx, strings.Join(args, "")) })
		if err != nil {
			return err
		}
		if *asJSON {
			err = printJSON(report)
		} else {
			err = printReport(report)
		}
		switch {
		case err != nil:
			return err
		case slices.ContainsFunc(report.Violations, func(v node.Violation) bool { return v.Invariant != node.CanCommit }):
			return errors.New("the directory breaks its invariants; keep the peers' folders, and report this as a bug")
		case len(report.Violations) > 0:
			return errors.New("some agents cannot commit; restart the peers that are down, or else run 'fpnode recover --all --force'")
		case len(report.Unreachable) > 0:
			return fmt.Errorf("the check is incomplete: no answer from %s", strings.Join(report.Unreachable, ", "))
		}
		return nil
	})
}

func printReport(report node.Report) error {
	if len(report.Violations) > 0 {
		rows := [][]string{{"AGENT", "INVARIANT", "SITES", "DETAIL"}}
		for _, v := range report.Violations {
			rows = append(rows, []string{v.Agent, v.Invariant, strings.Join(v.Sites, ","), v.Detail})
		}
		if err := printTable(rows); err != nil {
			return err
		}
	}
	for _, r := range report.Renamed {
		if _, err := fmt.Println(cli.Printable(explainRenamed(r, report.Unreachable))); err != nil {
			return err
		}
	}
	summary := fmt.Sprintf("agents checked: %d, violations: %d", report.Agents, len(report.Violations))
	if report.Changing > 0 {
		summary += fmt.Sprintf(" (%d changed while being read, and were checked only peer by peer)", report.Changing)
	}
	if report.Short > 0 {
		summary += fmt.Sprintf(", short of replicas: %d", report.Short)
	}
	if len(report.Unreachable) > 0 {
		summary += ", unreachable: " + strings.Join(report.Unreachable, " ")
	}
	_, err := fmt.Println(printable(summary))
	return err
}

// explainRenamed advises forgetting only a peer that does not answer.
func explainRenamed(r node.Renamed, unreachable []string) string {
	text := fmt.Sprintf("peer %s asked for the name %s, which another member has", r.Peer, r.Wanted)
	for _, peer := range []string{r.Peer, r.Wanted} {
		if slices.Contains(unreachable, peer) {
			return fmt.Sprintf("%s; if the folder of %[2]s is gone for good, run 'fpnode forget %[2]s'", text, peer)
		}
	}
	return text
}
