package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/fpnode/fpnode/httpapi"
	"github.com/fpnode/fpnode/internal/cli"
	"github.com/fpnode/fpnode/internal/logs"
	"github.com/fpnode/fpnode/node"
)

func exportCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "export NAME FILE|-",
		Short: "Save one moment of one agent",
		Long: `Save an agent's state, idempotency keys, timers, outbox, level and module, for 'fpnode import'
in this cluster or another. The agent goes on running.

Only its owner can read the file, and it replaces an older one only once it is whole.
With - it goes to standard output, and the report to standard error.

With --from, the agent comes out of a backup, and no peer is needed. If that backup lacks
a peer at which the agent may have gone on, the exit code is 1, and the file replaces no
other: it becomes FILE.partial instead.`,
		Example: `  fpnode export visits visits.agent
  fpnode export visits visits.agent --from nightly.tar
  fpnode export visits - | ssh staging fpnode import -`,
	}
	from := cmd.Flags().String("from", "", "a backup's `file` to take the agent from, or - for standard input")
	asJSON := jsonFlag(cmd)
	live := withClient(cmd, func(ctx context.Context, client *httpapi.Client, args []string) error {
		return saveExport(args[1], *asJSON, func(out io.Writer) (doubt string, _ error) {
			file, err := client.Export(ctx, args[0])
			if err != nil {
				return "", err
			}
			defer closeWith(ctx, file)()
			bar := newByteProgress("exporting", -1)
			defer bar.close()
			_, err = io.Copy(io.MultiWriter(out, bar), file)
			return "", err
		})
	}).RunE
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if !cmd.Flag("from").Changed {
			return live(cmd, args)
		}
		if err := errors.Join(cli.RefuseEmpty(cmd, "from"), logs.Setup("")); err != nil {
			return err
		}
		if sameFile(*from, args[1]) {
			return cli.Usagef("FILE is the backup itself; name another")
		}
		return saveExport(args[1], *asJSON, func(out io.Writer) (doubt string, _ error) {
			in, err := openInput(*from, "backup", "searching", 1)
			if err != nil {
				return "", err
			}
			defer in.close()
			return node.ExportFromBackup(cmd.Context(), in, args[0], out)
		})
	}
	return cmd
}

func sameFile(a, b string) bool {
	first, firstErr := os.Stat(a)
	second, secondErr := os.Stat(b)
	return firstErr == nil && secondErr == nil && os.SameFile(first, second)
}

// savedAgent is the report of an export.
type savedAgent struct {
	File string `json:"file"`
	node.Exported
	Doubt string `json:"doubt,omitempty"`
}

// saveExport checks what write gives on its way to the file.
func saveExport(path string, asJSON bool, write func(io.Writer) (doubt string, _ error)) error {
	out, err := createPrivate(path)
	if err != nil {
		return err
	}
	defer out.discard()
	saved := savedAgent{File: path}
	written, checked := io.Pipe()
	result := make(chan error)
	go func() {
		var err error
		saved.Exported, err = node.CheckExport(written)
		written.CloseWithError(err)
		result <- err
	}()
	doubt, err := write(io.MultiWriter(out, checked))
	checked.CloseWithError(err)
	if unsound := <-result; err == nil {
		err = unsound
	}
	if err != nil {
		return err
	}
	if saved.Doubt = doubt; doubt != "" && out.replaces {
		out.path += partialSuffix
		saved.File = out.path
	}
	if err := out.commit(); err != nil {
		return err
	}
	text := fmt.Sprintf("exported %s as of %s to %s (%s)", saved.Name, saved.Taken.Format(time.RFC3339), outputName(saved.File), contentsText(saved.Exported))
	if err := out.report(printable(text), saved, asJSON); err != nil || doubt == "" {
		return err
	}
	return fmt.Errorf("the file may lack the agent's latest steps: %s", doubt)
}

func contentsText(file node.Exported) string {
	return fmt.Sprintf("folders: %d, keys: %d, timers: %d, outbox: %d", file.Folders, file.Keys, file.Timers, file.Outbox)
}
