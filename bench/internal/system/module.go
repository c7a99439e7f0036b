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

var (
	uploadModule = party.Define((*peer).upload)

	countModule = builtOnce([]string{"GOOS=wasip1", "GOARCH=wasm"}, ".", "-buildmode=c-shared", "github.com/fpnode/fpnode/bench/internal/count/module")
)

// builtOnce returns a function that puts the output of a go build in a party's
// folder, and gives its path. The working folder must be bench.
func builtOnce(env []string, dir string, args ...string) func(*party.Process) (string, error) {
	var output []byte
	return func(p *party.Process) (path string, err error) {
		path = filepath.Join(p.Dir, "built")
		if output != nil {
			return path, os.WriteFile(path, output, 0o700)
		}
		build := exec.Command("go", append([]string{"build", "-buildvcs=false", "-o", path}, args...)...)
		build.Dir, build.Env = dir, append(os.Environ(), env...)
		if complaint, err := build.CombinedOutput(); err != nil {
			return "", fmt.Errorf("%s: %w\n%s", build, err, complaint)
		}
		output, err = os.ReadFile(path)
		return path, err
	}
}

// kindOn returns the name by which a host knows a kind. It uploads Module first.
func kindOn(host *party.Process, kind string) (string, error) {
	if kind != Module {
		return kind, nil
	}
	path, err := countModule(host)
	if err != nil {
		return "", err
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
