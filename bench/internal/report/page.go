package report

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/fpnode/fpnode/bench/internal/results"
)

// block is the text between one pair of markers. Its title is used only when the
// page has no such markers yet.
type block struct{ name, title, text string }

// Write brings performance.md and plots/ in the docs folder up to date. It changes
// only what is between markers, and appends what has none, in the order given.
func Write(docs string, file results.File, order []string) error {
	if err := os.MkdirAll(filepath.Join(docs, "plots"), 0o755); err != nil {
		return err
	}
	blocks := []block{
		{"hardware", "Hardware", Hardware(file)},
		{"targets", "Targets", Targets(file)},
		{"papers", "Beside the papers", Papers(file)},
	}
	for _, name := range order {
		s, measured := file[name]
		if !measured {
			continue
		}
		text := Scenario(s)
		if s.Plot != (results.Plot{}) {
			image := "plots/" + name + ".svg"
			if err := draw(s, filepath.Join(docs, image)); err != nil {
				return fmt.Errorf("plotting %s: %w", name, err)
			}
			text = fmt.Sprintf("![%s](%s)\n\n%s", s.Title, image, text)
		}
		blocks = append(blocks, block{name, s.Title, text})
	}

	path := filepath.Join(docs, "performance.md")
	old, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		old = []byte("# Performance\n")
	} else if err != nil {
		return err
	}
	page := string(old)
	for _, b := range blocks {
		if page, err = b.place(page); err != nil {
			return fmt.Errorf("%s: %w", path, err)
		}
	}
	return os.WriteFile(path, []byte(page), 0o644)
}

func (b block) place(page string) (string, error) {
	if b.text == "" {
		return page, nil
	}
	begin, end := "<!-- bench:"+b.name+" -->", "<!-- /bench:"+b.name+" -->"
	marked := begin + "\n\n" + b.text + "\n" + end
	before, rest, found := strings.Cut(page, begin)
	if !found {
		return fmt.Sprintf("%s\n## %s\n\n%s\n", page, b.title, marked), nil
	}
	_, after, closed := strings.Cut(rest, end)
	if !closed {
		return "", fmt.Errorf("%s has no %s after it", begin, end)
	}
	return before + marked + after, nil
}
