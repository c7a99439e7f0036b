package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/fstest"
)

const shop = `package shop

import "example.com/m/internal/vault"

const Limit = 3

type Cart struct {
	Items int ` + "`json:\"items\"`" + `
	Price []vault.Coin
	owner string
}

func (Cart) Total(tax int) int { return 0 }

type Till interface{ Ring(int) }

type Money = vault.Coin

func Restock() {}
`

const vault = `package vault

type Coin struct{ Cents int }

type Key int
`

const gone, unlisted = "removed or changed", "not listed"

// release makes a module with all of package shop listed, but for Restock.
func release(t *testing.T) (root string) {
	t.Helper()
	root = t.TempDir()
	expect(t, "", os.CopyFS(root, fstest.MapFS{
		"go.mod":                  {Data: []byte("module example.com/m\ngo 1.26\n")},
		"README.md":               {Data: []byte("Fill a `shop.Cart`, and call `os.Exit`.")},
		"api/shop.txt":            {},
		"shop/shop.go":            {Data: []byte(shop)},
		"internal/vault/vault.go": {Data: []byte(vault)},
	}))
	expect(t, "", check(root, []string{"shop.Limit", "shop.Cart", "shop.Till", "shop.Money"}))
	return root
}

// edit replaces text wherever it is in the module's code and docs.
func edit(t *testing.T, root, old, replacement string) {
	t.Helper()
	found := false
	expect(t, "", readEach(os.DirFS(root), []string{"README.md", "shop/*", "internal/vault/*"}, func(file, text string) {
		found = found || strings.Contains(text, old)
		expect(t, "", os.WriteFile(filepath.Join(root, file), []byte(strings.ReplaceAll(text, old, replacement)), 0o644))
	}))
	if !found {
		t.Fatalf("no file has %q", old)
	}
}

func TestOnlyCompatibleChangesPass(t *testing.T) {
	for name, c := range map[string]struct{ old, new, want string }{
		"a private field":             {"owner string", "buyer []byte", ""},
		"a parameter's name":          {"tax int", "vat int", ""},
		"a new field":                 {"owner", "Owner", ""},
		"an unlisted name removed":    {"Restock", "restock", ""},
		"the type behind an alias":    {"Coin", "Token", ""},
		"an alias for its type":       {"[]vault.Coin", "[]Money", ""},
		"a type that leaves an alias": {"type Till interface", "type Till = Desk\ntype Desk interface", ""},
		"a method removed":            {"Total", "total", gone},
		"a parameter's type":          {"tax int", "tax ...int", gone},
		"a pointer receiver":          {"(Cart)", "(*Cart)", gone},
		"a constant's value":          {"= 3", "= 4", gone},
		"a field's JSON name":         {`"items"`, `"count"`, gone},
		"a wider interface":           {"Ring(int)", "Ring(int); Void()", gone},
		"a field behind an alias":     {"Cents int", "Cents uint", gone},
		"an alias made a new type":    {"Money = ", "Money ", gone},
		"a package removed":           {"package shop", "//go:build ignore\n\npackage shop", "go list"},
		"a name that the docs show":   {"os.Exit", "shop.Restock", "README.md mentions shop.Restock, which is " + unlisted},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			root := release(t)
			edit(t, root, c.old, c.new)
			expect(t, c.want, check(root, nil))
			if c.want == gone {
				// Listing a name again excuses nothing.
				expect(t, gone, check(root, []string{"shop.Limit", "shop.Cart", "shop.Till", "shop.Money"}))
			}
		})
	}
}

func TestANameIsListedOnlyWithTheTypesThatItNeeds(t *testing.T) {
	root := release(t)
	expect(t, "exports shop.Open", check(root, []string{"shop.Open"}))

	edit(t, root, "Restock() {}", "Restock(vault.Key) {}")
	expect(t, "vault.Key, which is "+unlisted, check(root, []string{"shop.Restock"}))
	expect(t, "", check(root, nil))

	edit(t, root, "const Limit", "type Key = vault.Key\nconst Limit")
	expect(t, "", check(root, []string{"shop.Restock", "shop.Key"}))
	edit(t, root, "Restock", "restock")
	expect(t, gone, check(root, nil))
}

// expect wants an error with the given words, or none if they are empty.
func expect(t *testing.T, words string, err error) {
	t.Helper()
	if (err == nil) != (words == "") || err != nil && !strings.Contains(err.Error(), words) {
		t.Fatalf("got %v, want %q", err, words)
	}
}
