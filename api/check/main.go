// Check holds the Go API that the user docs show, which is listed in api/, in a file for
// each package. Whatever else is exported may change. Run it from the module's root:
//
//	go run ./api/check                             # checks
//	go run ./api/check node.Page node.Node.Agents  # lists these names too
//
// A type is listed with all its fields and methods. No line is ever removed.
package main

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

// userDocs matches the files that show what is promised.
var userDocs = []string{"README.md", "docs/*.md", "examples/*.md", "examples/*/*.go", "examples/*/*/*.go"}

// listings has the lines of each package, by its name, which is also its folder.
type listings map[string][]string

func main() {
	if err := check(".", os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

// check adds names to the listings, unless anything is wrong with the result.
func check(root string, add []string) error {
	promised, err := read(os.DirFS(root))
	if err != nil {
		return err
	}
	packages, module, err := load(root, slices.Sorted(maps.Keys(promised)))
	if err != nil {
		return err
	}
	facts := describe(packages, module, func(name string) bool { return promised.hasType(name) || slices.Contains(add, name) })
	for _, name := range add {
		if !promised.add(name, facts) {
			return fmt.Errorf("no package in api/ exports %s; give names such as node.Page or node.Config.Dir", name)
		}
	}
	shown, err := promised.shownIn(os.DirFS(root))
	if err != nil {
		return err
	}
	if complaints := promised.compare(facts, shown); len(complaints) > 0 {
		return errors.New(strings.Join(complaints, "\n"))
	}
	if len(add) == 0 {
		return nil
	}
	return promised.write(root)
}

// compare wants every line to be a fact still, and a line for each name that a line or
// the docs mention. wanted has the latter, each with where it is mentioned.
func (l listings) compare(facts []fact, wanted map[string]string) (complaints []string) {
	listed := map[string]bool{}
	for pkg, lines := range l {
		for _, line := range lines {
			i := slices.IndexFunc(facts, func(f fact) bool { return f.line == line && strings.HasPrefix(f.name, pkg+".") })
			if i < 0 {
				complaints = append(complaints, fmt.Sprintf("api/%s.txt: removed or changed, which breaks programs that use it: %s", pkg, line))
				continue
			}
			listed[facts[i].name] = true
			for _, name := range facts[i].needs {
				wanted[name] = facts[i].name
			}
		}
	}
	for name, where := range wanted {
		if !listed[name] {
			complaints = append(complaints, fmt.Sprintf("%s mentions %s, which is not listed; promise it with: go run ./api/check %[2]s", where, name))
		}
	}
	slices.Sort(complaints)
	return complaints
}

func (l listings) hasType(name string) bool {
	pkg, name, _ := strings.Cut(name, ".")
	return slices.ContainsFunc(l[pkg], func(line string) bool {
		return strings.HasPrefix(line, "type "+name+" ") || strings.HasPrefix(line, "type "+name+"[")
	})
}

// add lists the facts about a name and its members, and reports whether there are any.
func (l listings) add(name string, facts []fact) (found bool) {
	pkg, _, _ := strings.Cut(name, ".")
	for _, f := range facts {
		if name != pkg && strings.HasPrefix(f.name+".", name+".") {
			l[pkg], found = append(l[pkg], f.line), true
		}
	}
	return found
}

var mention = regexp.MustCompile(`\b([a-z]+)\.[A-Z]\w*`)

// shownIn finds names such as node.Start in the user docs, each with a file that has it.
func (l listings) shownIn(root fs.FS) (map[string]string, error) {
	shown := map[string]string{}
	err := readEach(root, userDocs, func(file, text string) {
		for _, match := range mention.FindAllStringSubmatch(text, -1) {
			if _, documented := l[match[1]]; documented {
				shown[match[0]] = file
			}
		}
	})
	return shown, err
}

func read(root fs.FS) (listings, error) {
	found := listings{}
	err := readEach(root, []string{"api/*.txt"}, func(file, text string) {
		found[strings.TrimSuffix(path.Base(file), ".txt")] = splitLines(text)
	})
	if err == nil && len(found) == 0 {
		err = errors.New("there are no listings in api/; run this from the module's root")
	}
	return found, err
}

func readEach(root fs.FS, patterns []string, use func(file, text string)) error {
	for _, pattern := range patterns {
		files, err := fs.Glob(root, pattern)
		if err != nil {
			return err
		}
		for _, file := range files {
			text, err := fs.ReadFile(root, file)
			if err != nil {
				return err
			}
			use(file, string(text))
		}
	}
	return nil
}

func (l listings) write(root string) (err error) {
	for pkg, lines := range l {
		text := strings.Join(slices.Compact(slices.Sorted(slices.Values(lines))), "\n") + "\n"
		err = errors.Join(err, os.WriteFile(filepath.Join(root, "api", pkg+".txt"), []byte(text), 0o644))
	}
	return err
}
