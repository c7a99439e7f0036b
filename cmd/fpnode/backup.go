package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/fpnode/fpnode/httpapi"
	"github.com/fpnode/fpnode/internal/admin/decide"
	"github.com/fpnode/fpnode/node"
)

// partialSuffix names a partial backup that would otherwise replace a file.
const partialSuffix = ".partial"

func backupCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "backup FILE|-",
		Short: "Save one moment of the whole running cluster",
		Long: `Save every peer's agents, timers, outbox, dead letters, place and modules, as they
are at one moment. Traffic goes on meanwhile. Memory agents are not saved.

The archive holds the peers' keys and the cluster's secret, so only its owner can read
the file. It replaces an older one only once it is whole. With - it goes to standard
output, and the report to standard error.

If a peer is down, the others are saved, what is missing is named, and the exit code
is 1. Such an archive never replaces FILE: it becomes FILE.partial instead.`,
		Example: `  fpnode backup nightly.tar
  fpnode backup - | ssh vault 'umask 077; cat > nightly.tar'`,
	}
	asJSON := jsonFlag(cmd)
	return withClient(cmd, func(ctx context.Context, client *httpapi.Client, args []string) error {
		out, err := createPrivate(args[0])
		if err != nil {
			return err
		}
		defer out.discard()
		bar := newByteProgress("saving", -1)
		info, err := client.Backup(ctx, io.MultiWriter(out, bar), node.BackupOptions{Partial: true})
		if bar.close(); err != nil {
			return err
		}
		saved := savedBackup{args[0], info}
		if len(info.Missing) > 0 && out.replaces {
			out.path += partialSuffix
			saved.File = out.path
		}
		if err := out.commit(); err != nil {
			return err
		}
		if err := out.report(saved.text(), saved, *asJSON); err != nil || len(info.Missing) == 0 {
			return err
		}
		if out.replaces {
			return fmt.Errorf("the backup is partial, so %s is left as it was", args[0])
		}
		return errors.New("the backup is partial; restart or forget what is down, and take another")
	})
}

type savedBackup struct {
	File string `json:"file"`
	node.BackupInfo
}

func (s savedBackup) text() string {
	text := fmt.Sprintf("saved %s as of %s to %s (%d bytes)", strings.Join(s.Peers, ", "), s.Taken.Format(time.RFC3339), printable(outputName(s.File)), s.Bytes)
	return strings.Join(append([]string{text}, missingLines(s.Missing)...), "\n")
}

// missingLines says what a partial backup lacks.
func missingLines(peers []node.MissingPeer) (lines []string) {
	for _, m := range peers {
		lost := "no agent depends on it"
		switch {
		case m.Agents > 0 && m.Uncounted:
			lost = fmt.Sprintf("so are at least %d agents that depend on it: %s", m.Agents, decide.QuoteNames(m.Names, m.Agents))
		case m.Agents > 0:
			lost = "so are the agents that depend on it: " + decide.QuoteNames(m.Names, m.Agents)
		case m.Uncounted:
			lost = "so are any agents that depend on it"
		}
		lines = append(lines, printable(fmt.Sprintf("peer %s is missing: %s", m.Peer, m.Reason)),
			printable("  its outbox, dead letters and place are missing; "+lost))
	}
	return lines
}
