package main

import (
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/fpnode/fpnode/internal/cli"
	"github.com/fpnode/fpnode/internal/logs"
	"github.com/fpnode/fpnode/node"
)

func restoreCommand() *cobra.Command {
	var options node.RestoreOptions
	cmd := &cobra.Command{
		Use:   "restore FILE|-",
		Short: "Make peers' folders from a backup",
		Long: `Make the folder DIR/NAME for each peer of a backup, or for one, and print how to start them.
It needs no running peer. They form a new cluster, which keeps the secret but cannot
meet the old one, and has none of its addresses or API tokens.

A damaged archive, or a DIR that is not empty, is refused and nothing changes. With
--peer, DIR may have the folders of the backup's other peers.`,
		Example: `  fpnode restore nightly.tar --into restored
  fpnode run --dir restored/berlin
  ssh vault cat nightly.tar | fpnode restore - --into /var/lib/fpnode --peer berlin`,
	}
	cmd.Flags().StringVar(&options.Into, "into", "", "the `folder` that gets one for each peer")
	cmd.Flags().StringVar(&options.Peer, "peer", "", "the `name` of the one peer to restore (default all)")
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if err := cli.RefuseEmpty(cmd, "into", "peer"); err != nil {
			return err
		}
		if options.Into == "" {
			return cli.Usagef("missing --into, the folder to restore into")
		}
		if err := logs.Setup(""); err != nil {
			return err
		}
		// A file is read twice: to verify it, and to unpack it.
		in, err := openInput(args[0], "backup", "restoring", 2)
		if err != nil {
			return err
		}
		restored, err := node.Restore(cmd.Context(), in, options)
		switch in.close(); {
		case err != nil:
			return err
		case *asJSON:
			return printJSON(restored)
		}
		_, err = fmt.Println(strings.Join(nextSteps(restored), "\n"))
		return err
	}
	return cmd
}

// nextSteps says what was restored, and gives the commands that bring it up.
func nextSteps(r node.Restored) []string {
	var names, runs []string
	var first string
	for _, name := range r.Backup.Peers {
		if dir, restored := r.Dirs[name]; restored {
			first = shellWord(dir)
			names, runs = append(names, name), append(runs, "  fpnode run --dir "+first)
		}
	}
	lines := []string{fmt.Sprintf("restored %s as of %s", strings.Join(names, ", "), r.Backup.Taken.Format(time.RFC3339))}
	lines = append(lines, missingLines(r.Backup.Missing)...)
	const elsewhere = "--listen /ip4/0.0.0.0/tcp/7701 --seed /ip4/ADDRESS-OF-ANOTHER/tcp/7701"
	if len(names) < len(r.Backup.Peers) {
		lines = append(lines, "Restore the other peers from the same archive. Start this one with the address of any of them:", runs[0]+" "+elsewhere)
	} else {
		lines = append(append(lines, "To start the cluster on this machine:"), runs...)
		if len(names) > 1 {
			lines = append(lines, "To spread it over several, move each folder to its own, and add:", "  "+elsewhere)
		}
	}
	if len(r.Backup.Missing) > 0 {
		lines = append(lines, "Then give up what is missing:")
		for _, m := range r.Backup.Missing {
			lines = append(lines, fmt.Sprintf("  fpnode forget --force --dir %s -- %s", first, m.Peer))
		}
		lines = append(lines, "  fpnode recover --all --force --dir "+first)
	}
	return lines
}

// shellWord quotes a path if a shell would take it apart.
func shellWord(path string) string {
	plain := func(r rune) bool {
		return r >= 'a' && r <= 'z' || r >= 'A' && r <= 'Z' || r >= '0' && r <= '9' || strings.ContainsRune("/._-%:", r)
	}
	if strings.TrimFunc(path, plain) == "" {
		return path
	}
	return printable("'" + strings.ReplaceAll(path, "'", `'\''`) + "'")
}
