package system

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"

	"github.com/fpnode/fpnode/bench/internal/party"
	"github.com/fpnode/fpnode/node"
)

// Module stands for the kind of Counter's source, built as a WebAssembly module.
const Module = "bench-module"

var uploadModule = party.Define((*peer).upload)

// kindOn returns the name by which a host knows a kind. For Module, it builds and
// uploads it first, which needs the working folder to be in bench.
func kindOn(host *party.Process, kind string) (string, error) {
	if kind != Module {
		return kind, nil
	}
	dir, err := os.MkdirTemp("", "fpnode-bench-")
	if err != nil {
		return "", err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	path := filepath.Join(dir, "count.wasm")
	build := exec.Command("go", "build", "-buildvcs=false", "-buildmode=c-shared", "-o", path, "github.com/fpnode/fpnode/bench/internal/count/module")
	build.Env = append(os.Environ(), "GOOS=wasip1", "GOARCH=wasm")
	if output, err := build.CombinedOutput(); err != nil {
		return "", fmt.Errorf("building the module: %w\n%s", err, output)
	}
	return uploadModule.On(host, path)
}

func (p *peer) upload(path string) (kind string, _ error) {
	module, err := os.ReadFile(path)
	if err != nil {
		return "", err
	}
	ctx, cancel := context.WithTimeout(context.Background(), node.MaxWait)
	defer cancel()
	return p.node.Upload(ctx, module)
}
