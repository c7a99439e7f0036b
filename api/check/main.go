// Check compares the exported API of the public packages with the listings in api/.
// Run it from the module's root:
//
//	go run ./api/check           # fails on any difference
//	go run ./api/check -update   # lists what is new, and still fails on what is gone
package main

import (
	"errors"
	"flag"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// listings holds, by the name of its file, the sorted lines that describe a package.
type listings map[string][]string

func main() {
	update := flag.Bool("update", false, "add new names to the listings")
	flag.Parse()
	if err := check(".", *update); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func check(root string, update bool) error {
	dir := filepath.Join(root, "api")
	promised, err := read(dir)
	if err != nil {
		return err
	}
	exported, err := load(root)
	if err != nil {
		return err
	}
	if gone := promised.without(exported); gone != "" {
		return fmt.Errorf("removed or changed, which breaks programs that use it:\n%s", gone)
	}
	if update {
		return exported.write(dir)
	}
	if added := exported.without(promised); added != "" {
		return fmt.Errorf("exported but not listed:\n%sUnexport it, or promise to keep it with: go run ./api/check -update", added)
	}
	return nil
}

// without prints the lines of l that other lacks.
func (l listings) without(other listings) string {
	var text strings.Builder
	for _, file := range slices.Sorted(maps.Keys(l)) {
		for _, line := range l[file] {
			if !slices.Contains(other[file], line) {
				fmt.Fprintf(&text, "  %s: %s\n", file, line)
			}
		}
	}
	return text.String()
}

func read(dir string) (listings, error) {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil, fmt.Errorf("run this from the module's root: %w", err)
	}
	found := listings{}
	for _, entry := range entries {
		if filepath.Ext(entry.Name()) != ".txt" {
			continue
		}
		text, err := os.ReadFile(filepath.Join(dir, entry.Name()))
		if err != nil {
			return nil, err
		}
		found[entry.Name()] = strings.FieldsFunc(string(text), func(r rune) bool { return r == '\n' || r == '\r' })
	}
	return found, nil
}

func (l listings) write(dir string) (err error) {
	for file, lines := range l {
		err = errors.Join(err, os.WriteFile(filepath.Join(dir, file), []byte(strings.Join(lines, "\n")+"\n"), 0o644))
	}
	return err
}
