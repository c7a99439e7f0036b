package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/fstest"
)

const released = `package shop

const Limit = 3

type Cart struct {
	Items int ` + "`json:\"items\"`" + `
	owner string
}

func (Cart) Total(tax int) int { return 0 }

type Till interface{ Ring(int) }
`

func TestOnlyCompatibleChangesPass(t *testing.T) {
	const gone, unlisted = "removed or changed", "not listed"
	for name, c := range map[string]struct{ old, new, want, wantOnUpdate string }{
		"a private field":     {"owner string", "buyer []byte", "", ""},
		"a parameter's name":  {"tax int", "vat int", "", ""},
		"a new field":         {"owner", "Owner", unlisted, ""},
		"a new function":      {"const", "func Open() {}\nconst", unlisted, ""},
		"a method removed":    {"Total", "total", gone, gone},
		"a parameter's type":  {"tax int", "tax ...int", gone, gone},
		"a pointer receiver":  {"(Cart)", "(*Cart)", gone, gone},
		"a constant's value":  {"= 3", "= 4", gone, gone},
		"a field's JSON name": {`"items"`, `"count"`, gone, gone},
		"a wider interface":   {"Ring(int)", "Ring(int); Void()", gone, gone},
		"a package removed":   {"package shop", "//go:build ignore\n\npackage shop", gone, gone},
		"an internal type":    {"const", "import \"example.com/m/internal/vault\"\nvar Key vault.Key\nconst", "internal type", "internal type"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			root := t.TempDir()
			expect(t, "", os.CopyFS(root, fstest.MapFS{
				"go.mod":                  {Data: []byte("module example.com/m\ngo 1.26\n")},
				"api/README":              {},
				"shop/shop.go":            {Data: []byte(released)},
				"internal/vault/vault.go": {Data: []byte("package vault\ntype Key int\n")},
			}))
			expect(t, "", check(root, true))

			changed := strings.Replace(released, c.old, c.new, 1)
			expect(t, "", os.WriteFile(filepath.Join(root, "shop", "shop.go"), []byte(changed), 0o644))
			expect(t, c.want, check(root, false))
			expect(t, c.wantOnUpdate, check(root, true))
			if c.want == unlisted {
				expect(t, "", check(root, false))
			}
		})
	}
}

// expect wants an error with the given words, or none if they are empty.
func expect(t *testing.T, words string, err error) {
	t.Helper()
	if (err == nil) != (words == "") || err != nil && !strings.Contains(err.Error(), words) {
		t.Fatalf("got %v, want %q", err, words)
	}
}
