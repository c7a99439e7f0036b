package main

import (
	"fmt"
	"runtime"

	"github.com/spf13/cobra"

	"github.com/fpnode/fpnode/node"
)

func versionCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "version",
		Short:   "Print the version of this program",
		Example: "  fpnode version --json",
	}
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(*cobra.Command, []string) error {
		platform := runtime.GOOS + "/" + runtime.GOARCH
		if *asJSON {
			return printJSON(map[string]string{"version": node.Version(), "go": runtime.Version(), "platform": platform})
		}
		_, err := fmt.Println("fpnode", node.Version(), runtime.Version(), platform)
		return err
	}
	return cmd
}
