package tree

import (
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
)

const (
	module = "github.com/fpnode/fpnode/"
	// layoutPage has the table of packages, which is the rule that these tests hold.
	layoutPage = "docs/architecture.md"
)

func TestImportsPointDownAndPurePackagesArePure(t *testing.T) {
	expectComplaints(t, layoutFaults(t, repository))
}

func TestFaultsOfLayoutAreFound(t *testing.T) {
	source := func(text string) *fstest.MapFile { return &fstest.MapFile{Data: []byte("package p\n" + text)} }
	expectComplaints(t, layoutFaults(t, fstest.MapFS{
		layoutPage:        {Data: []byte("| `top` | a | no |\n| `disk`, `gone` | b | yes |\n| `rules` | c | no |\n")},
		"top/a.go":        source(`import ("` + module + `disk"; "` + module + `rules")`),
		"disk/a.go":       source(`import "os"; func f() { go f() }`),
		"rules/a.go":      source(`import ("net/http"; "` + module + `top"); func f() { go f(); time.Now(); rand.IntN(2); rand.New(nil) }`),
		"rules/a_test.go": source(`import "os"`),
		"stray/a.go":      source(``),
	}),
		"gone is in the layout, but not in the tree",
		"rules/a.go is pure, but imports net/http",
		"rules/a.go imports top, which is not below it",
		"rules/a.go is pure, but starts a goroutine",
		"rules/a.go is pure, but calls time.Now",
		"rules/a.go is pure, but calls rand.IntN",
		"stray/a.go is in no package of "+layoutPage,
		"top/a.go is pure, but imports disk")
}

var (
	layoutRow = regexp.MustCompile("(?m)^\\| (`[^|]*) \\|.*\\| (yes|no) \\|$")
	// beside matches what is no part of the product: tests, tools and examples.
	beside     = regexp.MustCompile(`_test\.go$|/testdata/|[a-z]test/|^(api|bench|examples|tests|spec/[a-z]+)/`)
	ioImport   = regexp.MustCompile(`^(os|net|syscall|log|crypto/rand)(/|$)`)
	impureCall = regexp.MustCompile(`^(time\.(Now|Since|Until|Sleep|After|AfterFunc|Tick|NewTimer|NewTicker)|rand\.(N|Int\w*|Uint\w*|Float\w*|Perm|Shuffle|\w+Float64))$`)
)

// layout lists the packages from the top down.
type layout struct {
	order []string
	pure  map[string]bool
}

func layoutFaults(t *testing.T, tree fs.FS) (complaints []string) {
	l := layout{pure: map[string]bool{}}
	for _, row := range layoutRow.FindAllStringSubmatch(read(t, tree, layoutPage), -1) {
		for name := range strings.SplitSeq(strings.ReplaceAll(row[1], "`", ""), ", ") {
			l.order, l.pure[name] = append(l.order, name), row[2] == "no"
			if _, err := fs.Stat(tree, name); err != nil {
				complaints = append(complaints, name+" is in the layout, but not in the tree")
			}
		}
	}
	// Files are parsed one by one, so that no build constraint hides any.
	for _, name := range slices.DeleteFunc(files(t, tree, ".go"), beside.MatchString) {
		file, err := parser.ParseFile(token.NewFileSet(), name, read(t, tree, name), parser.SkipObjectResolution)
		must(t, err)
		for _, fault := range l.faults(path.Dir(name), file) {
			complaints = append(complaints, name+" "+fault)
		}
	}
	return complaints
}

func (l layout) faults(folder string, file *ast.File) (faults []string) {
	rank := slices.Index(l.order, folder)
	if rank < 0 {
		return []string{"is in no package of " + layoutPage}
	}
	impure := func(deed string) {
		if l.pure[folder] {
			faults = append(faults, "is pure, but "+deed)
		}
	}
	for node := range ast.Preorder(file) {
		switch node := node.(type) {
		case *ast.ImportSpec:
			imported, ours := strings.CutPrefix(strings.Trim(node.Path.Value, `"`), module)
			if ours && slices.Index(l.order, imported) <= rank {
				faults = append(faults, fmt.Sprintf("imports %s, which is not below it", imported))
			} else if ours && !l.pure[imported] || ioImport.MatchString(imported) {
				impure("imports " + imported)
			}
		case *ast.GoStmt:
			impure("starts a goroutine")
		case *ast.SelectorExpr:
			if name := fmt.Sprint(node.X, ".", node.Sel); impureCall.MatchString(name) {
				impure("calls " + name)
			}
		}
	}
	return faults
}
