package tree

import (
	"fmt"
	"io/fs"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
)

func TestLinksResolve(t *testing.T) {
	expectComplaints(t, brokenLinks(t, repository))
}

func TestBrokenLinksAreFound(t *testing.T) {
	expectComplaints(t, brokenLinks(t, fstest.MapFS{
		"docs/a.md": {Data: []byte("# `send`, and more\n## Twice\n## Twice\n```sh\n# comment\n[code](gone)\n```\n[up](../README.md) [self](#twice-1)")},
		"README.md": {Data: []byte("[a](docs/a.md#send-and-more) [b](docs/b.md) [c](docs/a.md#comment) ![d](d.png) [e](https://example.org) `[f](f)`")},
	}),
		"README.md links to docs/b.md, which does not exist",
		"README.md links to docs/a.md#comment, which is no heading",
		"README.md links to d.png, which does not exist")
}

var (
	fenced      = regexp.MustCompile("(?ms)^ *```.*?^ *```")
	inlineCode  = regexp.MustCompile("`[^`\n]*`")
	link        = regexp.MustCompile(`\]\(([^)\s]+)\)`)
	heading     = regexp.MustCompile(`(?m)^#+ +(.*)$`)
	punctuation = regexp.MustCompile(`[^\pL\pN _-]`)
)

func brokenLinks(t *testing.T, tree fs.FS) (complaints []string) {
	prose := func(page string) string { return fenced.ReplaceAllString(read(t, tree, page), "") }
	for _, page := range files(t, tree, ".md") {
		for _, match := range link.FindAllStringSubmatch(inlineCode.ReplaceAllString(prose(page), ""), -1) {
			if strings.Contains(match[1], "://") {
				continue
			}
			file, anchor, _ := strings.Cut(match[1], "#")
			target := page
			if file != "" {
				target = path.Join(path.Dir(page), file)
			}
			if _, err := fs.Stat(tree, target); err != nil {
				complaints = append(complaints, fmt.Sprintf("%s links to %s, which does not exist", page, match[1]))
			} else if anchor != "" && !slices.Contains(anchors(prose(target)), anchor) {
				complaints = append(complaints, fmt.Sprintf("%s links to %s, which is no heading", page, match[1]))
			}
		}
	}
	return complaints
}

// anchors names a page's headings as GitHub does.
func anchors(page string) (names []string) {
	for _, match := range heading.FindAllStringSubmatch(page, -1) {
		words := punctuation.ReplaceAllString(link.ReplaceAllString(match[1], ""), "")
		first := strings.ReplaceAll(strings.ToLower(words), " ", "-")
		name := first
		for repeat := 1; slices.Contains(names, name); repeat++ {
			name = fmt.Sprint(first, "-", repeat)
		}
		names = append(names, name)
	}
	return names
}
