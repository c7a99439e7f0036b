package tests

import (
	"encoding/json"
	"net/http"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"
)

// peer is one folder, and the process that runs on it, if any. Only the test's
// own goroutine may start or kill it.
type peer struct {
	t         *testing.T
	name, dir string
	process   *process
	// output has what all of its processes printed.
	output   transcript
	endpoint atomic.Pointer[endpoint]
	client   *http.Client
}

// endpoint is the file api.json.
type endpoint struct {
	URL   string `json:"url"`
	Token string `json:"token"`
}

func newPeer(t *testing.T, name, dir string) *peer {
	p := &peer{t: t, name: name, dir: dir}
	p.client = &http.Client{Timeout: 2 * patience, Transport: &http.Transport{MaxIdleConnsPerHost: 16}}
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
	p.process = startProcess(p.t, &p.output, append([]string{"run", "--dir", p.dir}, flags...)...)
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

func (p *peer) forgetProcess() {
	p.process = nil
	p.client.CloseIdleConnections()
}

// fpnode runs a command against this peer.
func (p *peer) fpnode(args ...string) outcome {
	p.t.Helper()
	return fpnode(p.t, append(args, "--dir", p.dir)...)
}
