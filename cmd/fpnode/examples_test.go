package main

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

var (
	// secretInArguments is a ticket or a token where ps would show it.
	secretInArguments = regexp.MustCompile(`--join +["$f]|-H +"(\$|Authorization)`)
	secretToFile      = regexp.MustCompile(`fpnode (ticket|metrics-token|dashboard|rotate token)[^|>` + "`" + `]*>`)
)

func TestExamplesAreSafeToCopy(t *testing.T) {
	texts := map[string]string{}
	for _, cmd := range everyCommand(rootCommand()) {
		texts[cmd.CommandPath()] = cmd.Example
	}
	for _, pattern := range []string{"../../docs/*.md", "../../examples/deploy/*"} {
		paths, _ := filepath.Glob(pattern)
		for _, path := range paths {
			text, err := os.ReadFile(path)
			if err != nil {
				t.Fatal(err)
			}
			texts[path] = string(text)
		}
	}
	for source, text := range texts {
		for line := range strings.Lines(text) {
			if secretInArguments.MatchString(line) || secretToFile.MatchString(line) && !strings.Contains(line, "umask 077") {
				t.Errorf("%s shows a secret to other users: %s", source, line)
			}
		}
	}
}
