package tests

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"testing"
)

// command prepares a run of the binary that no setting of the user's can reach.
func command(ctx context.Context, t testing.TB, args ...string) *exec.Cmd {
	t.Helper()
	must(t, dependOnSources())
	cmd := exec.CommandContext(ctx, binary, args...)
	cmd.Env = slices.DeleteFunc(os.Environ(), func(setting string) bool {
		return strings.HasPrefix(setting, "FPNODE_") || strings.HasPrefix(setting, "GOLOG_")
	})
	// The race detector otherwise idles for a second at each exit.
	cmd.Env = append(cmd.Env, "GORACE=atexit_sleep_ms=0")
	cmd.WaitDelay = patience
	dieWithTests(cmd)
	return cmd
}

// outcome is how a command ended.
type outcome struct {
	t              testing.TB
	args           []string
	exit           int
	stdout, stderr string
}

// fpnode runs a command to its end.
func fpnode(t testing.TB, args ...string) outcome {
	t.Helper()
	return fpnodeWith(t, func(*exec.Cmd) {}, args...)
}

func fpnodeWith(t testing.TB, adjust func(*exec.Cmd), args ...string) outcome {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	var stdout, stderr strings.Builder
	cmd := command(ctx, t, args...)
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	adjust(cmd)
	err := cmd.Run()
	if _, exited := errors.AsType[*exec.ExitError](err); err != nil && !exited || ctx.Err() != nil || hasRaceReport(stderr.String()) {
		t.Fatalf("fpnode %s did not end cleanly: %v\n%s", args[0], err, &stderr)
	}
	return outcome{t, args, cmd.ProcessState.ExitCode(), stdout.String(), stderr.String()}
}

// succeeds returns the standard output of a command that must have exited 0.
func (o outcome) succeeds() string {
	o.t.Helper()
	if o.exit != 0 {
		o.t.Fatalf("fpnode %v exited %d:\n%s%s", o.args, o.exit, o.stdout, o.stderr)
	}
	return o.stdout
}

// fails expects an exit status, and an error that mentions each of the words.
func (o outcome) fails(exit int, words ...string) {
	o.t.Helper()
	if o.exit != exit || o.stdout != "" || !mentions(o.stderr, words) {
		o.t.Fatalf("fpnode %v exited %d with the output %q and the error %q; want %d, no output, and %q",
			o.args, o.exit, o.stdout, o.stderr, exit, words)
	}
}

func mentions(text string, words []string) bool {
	return !slices.ContainsFunc(words, func(word string) bool { return !strings.Contains(text, word) })
}

func hasRaceReport(output string) bool { return strings.Contains(output, "WARNING: DATA RACE") }

// process is a run of the binary that goes on beside the test.
type process struct {
	cmd    *exec.Cmd
	reaped chan struct{}
}

func startProcess(t testing.TB, output *transcript, args ...string) *process {
	t.Helper()
	return startCommand(t, output, command(context.Background(), t, args...))
}

func startCommand(t testing.TB, output *transcript, cmd *exec.Cmd) *process {
	t.Helper()
	p := &process{cmd: cmd, reaped: make(chan struct{})}
	p.cmd.Stdout, p.cmd.Stderr = output, output
	must(t, p.cmd.Start())
	go func() {
		defer close(p.reaped)
		_ = p.cmd.Wait() // ProcessState has the outcome.
	}()
	return p
}

func (p *process) ended() bool {
	select {
	case <-p.reaped:
		return true
	default:
		return false
	}
}

// kill is SIGKILL, and returns once the process is gone.
func (p *process) kill() {
	_ = p.cmd.Process.Kill() // It fails only if the process has ended.
	<-p.reaped
}

// transcript collects what processes print, and may be read meanwhile.
type transcript struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (o *transcript) Write(b []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.Write(b)
}

func (o *transcript) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.String()
}

// await waits until the text has been printed.
func (o *transcript) await(t testing.TB, text string) {
	t.Helper()
	eventually(t, func() error {
		if printed := o.String(); !strings.Contains(printed, text) {
			return fmt.Errorf("%q is not in %q", text, printed)
		}
		return nil
	})
}
