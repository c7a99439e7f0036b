package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/fpnode/fpnode/httpapi"
	"github.com/fpnode/fpnode/internal/cli"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/wasm"
)

func uploadCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "upload FILE",
		Short: "Store a WebAssembly module, and print its kind",
		Long: `Check and store a WebAssembly module, and print the kind by which any peer can run it.
'spawn --wasm' and 'upgrade --wasm' do this by themselves. A module that no agent
uses is dropped after an hour.`,
		Example: `  fpnode send cart/42 apples --kind "$(fpnode upload cart.wasm)"`,
	}
	asJSON := jsonFlag(cmd)
	return withClient(cmd, func(ctx context.Context, client *httpapi.Client, args []string) error {
		kind, err := uploadFile(ctx, client, args[0])
		if err != nil {
			return err
		}
		return printValue("kind", kind, *asJSON)
	})
}

func uploadFile(ctx context.Context, client *httpapi.Client, path string) (kind string, _ error) {
	module, err := cli.ReadUpTo(path, limit.ModuleBytes+1)
	if err != nil {
		return "", fmt.Errorf("cannot read the module: %w", err)
	}
	return spinning("uploading", func() (string, error) { return client.Upload(ctx, module) })
}

// code is the two flags by which a command is given an agent's code.
type code struct{ kind, file string }

func codeFlags(cmd *cobra.Command, c *code) {
	cmd.Flags().StringVar(&c.kind, "kind", "", "the agent's `kind`")
	cmd.Flags().StringVar(&c.file, "wasm", "", "a WebAssembly `file` to run, in place of --kind")
}

func (c *code) check(*cobra.Command, []string) error {
	switch {
	case c.kind == "" && c.file == "":
		return usagef("missing --kind, such as echo, counter or mailbox, or --wasm")
	case c.kind != "" && c.file != "":
		return usagef("give --kind or --wasm, not both")
	}
	return nil
}

// resolve uploads the file, if there is one.
func (c *code) resolve(ctx context.Context, client *httpapi.Client) (kind string, _ error) {
	if c.file == "" {
		return c.kind, nil
	}
	return uploadFile(ctx, client, c.file)
}

// kindText cuts a module's hash to what tells it from others in a table.
func kindText(kind string) string {
	const digits = 12
	if wasm.IsKind(kind) {
		return kind[:len(wasm.Prefix)+digits]
	}
	return kind
}
