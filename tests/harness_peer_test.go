package tests

import (
	"context"
	"encoding/json"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"testing"
	"time"
)

// peer is one folder, and the process that runs on it, if any. Only the test's
// own goroutine may start or kill it.
type peer struct {
	t         testing.TB
	name, dir string
	process   *process
	// program, if set, is the command line to run in place of "fpnode run".
	program []string
	// output has what all of its processes printed.
	output   transcript
	endpoint atomic.Pointer[endpoint]
	client   *http.Client
	// enter runs a job where the peer's API can be reached.
	enter func(job func())
}

// endpoint is the file api.json.
type endpoint struct {
	URL   string `json:"url"`
	Token string `json:"token"`
}

func newPeer(t testing.TB, name, dir string) *peer {
	p := &peer{t: t, name: name, dir: dir, enter: func(job func()) { job() }}
	p.client = &http.Client{Timeout: 2 * patience, Transport: &http.Transport{MaxIdleConnsPerHost: poolSize}}
	t.Cleanup(func() {
		if p.process != nil {
			p.kill()
		}
		output := p.output.String()
		if hasRaceReport(output) {
			t.Errorf("%s has a data race", p)
		}
		if t.Failed() {
			t.Logf("%s printed:\n%s", p, output)
		}
	})
	return p
}

func (p *peer) String() string { return p.name }

func (p *peer) launch(flags ...string) {
	p.t.Helper()
	if p.process != nil {
		p.t.Fatalf("%s is running already", p)
	}
	cmd := command(context.Background(), p.t, "run")
	if p.program != nil {
		cmd.Path, cmd.Args = p.program[0], p.program
	}
	cmd.Args = slices.Concat(cmd.Args, []string{"--dir", p.dir}, flags)
	// Agents stay where a test has put them, unless it gives --handover.
	cmd.Env = append(cmd.Env, "FPNODE_HANDOVER=0")
	p.process = startCommand(p.t, &p.output, cmd)
}

// awaitServing asks the API too, because a killed peer leaves its api.json behind.
func (p *peer) awaitServing() {
	p.t.Helper()
	eventually(p.t, func() error {
		if p.process.ended() {
			p.t.Fatalf("%s did not start: %v", p, p.process.cmd.ProcessState)
		}
		text, err := os.ReadFile(filepath.Join(p.dir, "api.json"))
		if err != nil {
			return err
		}
		var e endpoint
		must(p.t, json.Unmarshal(text, &e))
		p.endpoint.Store(&e)
		return p.request("GET", "/v1/node", nil).check(http.StatusOK)
	})
}

// kill is SIGKILL. A peer that had ended by itself fails the test.
func (p *peer) kill() {
	p.t.Helper()
	if p.process.ended() {
		p.t.Errorf("%s ended by itself: %v", p, p.process.cmd.ProcessState)
	}
	p.process.kill()
	p.forgetProcess()
}

// awaitExit waits for the peer to end by itself, with the status.
func (p *peer) awaitExit(status int) {
	p.t.Helper()
	select {
	case <-p.process.reaped:
	case <-time.After(patience):
		p.t.Fatalf("%s runs on", p)
	}
	if state := p.process.cmd.ProcessState; state.ExitCode() != status {
		p.t.Errorf("%s ended with %v, want the status %d", p, state, status)
	}
	p.forgetProcess()
}

func (p *peer) signal(signal os.Signal) {
	p.t.Helper()
	must(p.t, p.process.cmd.Process.Signal(signal))
}

func (p *peer) forgetProcess() {
	p.process = nil
	p.client.CloseIdleConnections()
}

// fpnode runs a command against this peer.
func (p *peer) fpnode(args ...string) (o outcome) {
	p.t.Helper()
	p.enter(func() { o = fpnode(p.t, append(args, "--dir", p.dir)...) })
	return o
}
