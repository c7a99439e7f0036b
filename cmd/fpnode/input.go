package main

import (
	"context"
	"fmt"
	"io"
	"os"

	"github.com/fpnode/fpnode/node"
)

// readBody returns an argument, or for - all of standard input.
func readBody(ctx context.Context, argument string) ([]byte, error) {
	if argument != "-" {
		return []byte(argument), nil
	}
	var body []byte
	done := make(chan error, 1)
	// A read of standard input cannot be interrupted, only left behind.
	go func() {
		var err error
		// One byte past the limit is enough to be refused.
		body, err = io.ReadAll(io.LimitReader(os.Stdin, node.MaxMessageBytes+1))
		done <- err
	}()
	select {
	case err := <-done:
		return body, err
	case <-ctx.Done():
		return nil, fmt.Errorf("nothing was sent: %w", context.Cause(ctx))
	}
}
