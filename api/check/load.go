package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"go/importer"
	"go/token"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
)

// listed is a package as "go list" reports it.
type listed struct {
	ImportPath, Name string
	// Export is the compiler's description of its types.
	Export  string
	GoFiles []string
	Module  struct{ Path string }
}

// load describes every package of the module that another module could import, but
// for the examples.
func load(root string) (listings, error) {
	packages, err := list(root)
	if err != nil {
		return nil, err
	}
	found := listings{}
	for _, p := range packages {
		folder := strings.TrimPrefix(p.ImportPath, p.Module.Path+"/")
		if p.Name == "main" || len(p.GoFiles) == 0 || internal(folder) || strings.HasPrefix(folder, "examples/") {
			continue
		}
		open := func(string) (io.ReadCloser, error) { return os.Open(p.Export) }
		compiled, err := importer.ForCompiler(token.NewFileSet(), "gc", open).Import(p.ImportPath)
		if err != nil {
			return nil, err
		}
		if found[strings.ReplaceAll(folder, "/", "-")+".txt"], err = describe(compiled); err != nil {
			return nil, err
		}
	}
	return found, nil
}

func list(root string) (packages []listed, _ error) {
	cmd := exec.Command("go", "list", "-export", "-json=ImportPath,Name,Export,GoFiles,Module", "./...")
	cmd.Dir, cmd.Stderr = root, os.Stderr
	output, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("go list: %w", err)
	}
	for decoder := json.NewDecoder(bytes.NewReader(output)); decoder.More(); {
		var p listed
		if err := decoder.Decode(&p); err != nil {
			return nil, err
		}
		packages = append(packages, p)
	}
	return packages, nil
}

func internal(path string) bool { return slices.Contains(strings.Split(path, "/"), "internal") }
