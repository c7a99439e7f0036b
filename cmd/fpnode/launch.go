package main

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/httpapi"
	"github.com/fpnode/fpnode/internal/cli"
	"github.com/fpnode/fpnode/node"
)

func launchCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "launch FILE",
		Short: "Send an agent on the journey that an itinerary describes",
		Long: `Send an agent on the journey that an itinerary describes, and print its name. The
journey goes on without this peer, and 'fpnode journey' reads its result from any.
FILE is YAML or JSON, or - for standard input:

  name: stock-take
  protect: quorum
  steps:
    - id: north
      at: [depot-1, depot-2]    # alternatives, best first
      message: add visits 1
    - id: south
      at: role=depot
      after: [north]
      optional: true
      message: get visits`,
		Example: `  fpnode launch stock-take.yaml
  fpnode launch stock-take.yaml --wait`,
	}
	asJSON := jsonFlag(cmd)
	wait := waitFlag(cmd)
	return withClient(cmd, func(ctx context.Context, client *httpapi.Client, args []string) error {
		file, err := readItinerary(ctx, args[0])
		if err != nil {
			return err
		}
		name, err := client.Launch(ctx, file)
		if failure, refused := errors.AsType[*fault.Error](err); refused && strings.HasPrefix(failure.Detail, "line ") {
			return fmt.Errorf("%s: %w", args[0], err)
		}
		switch {
		case err != nil:
			return err
		case *wait:
			return followJourney(ctx, client, name, *asJSON)
		}
		return printValue("name", name, *asJSON)
	})
}

// readItinerary stops one byte past the limit, which is enough for the peer to refuse it.
func readItinerary(ctx context.Context, path string) ([]byte, error) {
	if path == "-" {
		return readBody(ctx, path)
	}
	return cli.ReadUpTo(path, node.MaxItineraryBytes+1)
}
