//go:build unix

package tests

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"
)

// block is commands from the manual, with the lines that they are said to print.
type block struct{ commands, prints string }

var (
	fenced  = regexp.MustCompile("(?s)```sh\n(.*?)```\n(?:\n```text\n(.*?)```)?")
	spacing = regexp.MustCompile(`\s+`)
)

func blocksOf(t testing.TB, page string) (blocks []block) {
	t.Helper()
	text, err := os.ReadFile(filepath.Join("..", page))
	must(t, err)
	for _, match := range fenced.FindAllStringSubmatch(string(text), -1) {
		blocks = append(blocks, block{match[1], match[2]})
	}
	return blocks
}

// terminal is the shell of a user with an empty home folder.
type terminal struct {
	t        testing.TB
	dir      string
	env      []string
	patience time.Duration
	// enter runs a job on the user's machine.
	enter func(job func())
}

// newTerminal has the binary under test on its PATH.
func newTerminal(t testing.TB) *terminal {
	t.Helper()
	must(t, dependOnSources())
	home, bin := t.TempDir(), t.TempDir()
	must(t, os.Symlink(binary, filepath.Join(bin, "fpnode")))
	return &terminal{t: t, dir: home, patience: patience, enter: func(job func()) { job() },
		env: []string{"HOME=" + home, "TMPDIR=" + t.TempDir(), "PATH=" + bin + ":" + os.Getenv("PATH")}}
}

// follow runs blocks in one shell, in which no command may fail. What they leave
// running lives until the test ends.
func (u *terminal) follow(blocks ...block) {
	u.t.Helper()
	const separator = "-- end of block --"
	script := "set -e\n"
	for _, b := range blocks {
		script += b.commands + "\necho '" + separator + "'\n"
	}
	// A pipe would keep Wait waiting for the peers.
	log, err := os.Create(filepath.Join(u.t.TempDir(), "output"))
	must(u.t, err)
	defer func() { _ = log.Close() }()
	ctx, cancel := context.WithTimeout(u.t.Context(), u.patience)
	defer cancel()
	shell := exec.CommandContext(ctx, "bash", "-c", script)
	shell.Dir, shell.Env, shell.Stdout, shell.Stderr = u.dir, u.env, log, log
	shell.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	u.enter(func() { err = shell.Start() })
	must(u.t, err)
	u.t.Cleanup(func() { _ = syscall.Kill(-shell.Process.Pid, syscall.SIGKILL) })
	failure := shell.Wait()
	output, err := os.ReadFile(log.Name())
	must(u.t, err)
	if failure != nil {
		u.t.Fatalf("the shell ended with %v:\n%s", failure, output)
	}
	for i, printed := range strings.Split(string(output), separator)[:len(blocks)] {
		if err := blocks[i].check(printed); err != nil {
			u.t.Error(err)
		}
	}
}

// check looks for each line in turn. Spacing means nothing, and … stands for anything.
func (b block) check(printed string) error {
	rest := spacing.ReplaceAllString(printed, "")
	for line := range strings.Lines(b.prints) {
		for part := range strings.SplitSeq(spacing.ReplaceAllString(line, ""), "…") {
			var found bool
			if _, rest, found = strings.Cut(rest, part); !found {
				return fmt.Errorf("these commands:\n%s\ndid not print %q:\n%s", b.commands, line, printed)
			}
		}
	}
	return nil
}
