package main

import (
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"strings"
)

// load compiles the packages in the given folders, and returns them with the module's
// path.
func load(root string, folders []string) (packages []*types.Package, module string, _ error) {
	args := []string{"list", "-export", "-f={{.ImportPath}}\t{{.Module.Path}}\t{{.Export}}"}
	for _, folder := range folders {
		args = append(args, "./"+folder)
	}
	cmd := exec.Command("go", args...)
	cmd.Dir, cmd.Stderr = root, os.Stderr
	output, err := cmd.Output()
	if err != nil {
		return nil, "", fmt.Errorf("go list: %w", err)
	}
	for _, line := range splitLines(string(output)) {
		fields := strings.SplitN(line, "\t", 3)
		open := func(string) (io.ReadCloser, error) { return os.Open(fields[2]) }
		compiled, err := importer.ForCompiler(token.NewFileSet(), "gc", open).Import(fields[0])
		if err != nil {
			return nil, "", err
		}
		packages, module = append(packages, compiled), fields[1]
	}
	return packages, module, nil
}

func splitLines(text string) []string {
	return strings.FieldsFunc(text, func(r rune) bool { return r == '\n' || r == '\r' })
}
