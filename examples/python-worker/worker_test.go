//go:build polyglot

package worker

import (
	"bufio"
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/fpnode/fpnode/httpapi"
	"github.com/fpnode/fpnode/node"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// worker cannot import anything but the standard library.
func worker(ctx context.Context, args ...string) *exec.Cmd {
	return exec.CommandContext(ctx, "python3", append([]string{"-I", "-S", "worker.py"}, args...)...)
}

func serve(t *testing.T, dir string) *node.Node {
	server, err := httpapi.Listen(dir, "")
	check(t, err)
	peer, err := node.Start(t.Context(), node.Config{Dir: dir})
	check(t, err)
	t.Cleanup(func() { check(t, peer.Close()) })
	check(t, server.Serve(peer))
	t.Cleanup(func() { check(t, server.Close()) })
	return peer
}

func TestEachJobHasOneResultThoughWorkersDie(t *testing.T) {
	ctx, dir := t.Context(), t.TempDir()
	peer := serve(t, dir)

	if output, err := worker(ctx, dir, "jobs/today", "results").CombinedOutput(); err == nil || !strings.Contains(string(output), "jobs/today") {
		t.Fatalf("without a mailbox it ended with %v: %s", err, output)
	}

	const jobs, perWorker = 40, 10
	for i := range jobs {
		_, err := peer.Call(ctx, "jobs/today", []byte(strings.Repeat("word ", i)), node.WithKind("mailbox"))
		check(t, err)
	}
	_, err := peer.Spawn(ctx, "results", node.Spec{Kind: "mailbox"})
	check(t, err)
	// Each is killed as a result comes in, which is before it has removed that job.
	for done := uint64(perWorker); done <= jobs; done += perWorker {
		running := worker(ctx, dir, "jobs/today", "results")
		running.Stderr = t.Output()
		check(t, running.Start())
		_, _, err := peer.Inbox(ctx, "results", node.InboxQuery{After: done - 1, Wait: node.DefaultWait})
		check(t, err)
		check(t, running.Process.Kill())
		_ = running.Wait() // It reports the kill.
	}

	results, _, err := peer.Inbox(ctx, "results", node.InboxQuery{})
	check(t, err)
	left, _, err := peer.Inbox(ctx, "jobs/today", node.InboxQuery{})
	if err != nil || len(results) != jobs || len(left) > 1 {
		t.Fatalf("there are %d results, and %d jobs left: %v", len(results), len(left), err)
	}
	for i, result := range results {
		if want := fmt.Sprintf(`{"job": %d, "words": %d}`, i+1, i); string(result.Body) != want {
			t.Errorf("got %s, want %s", result.Body, want)
		}
	}
}

// The second mailbox numbers its mail from the clock, so the job's key is new too.
func TestTheSameJobInALaterMailboxHasItsOwnResult(t *testing.T) {
	ctx, dir := t.Context(), t.TempDir()
	peer := serve(t, dir)
	_, err := peer.Spawn(ctx, "results", node.Spec{Kind: "mailbox"})
	check(t, err)
	for done := range uint64(2) {
		seq, err := peer.Call(ctx, "jobs", []byte("one two"), node.WithKind("mailbox"))
		check(t, err)
		running := worker(ctx, dir, "jobs", "results")
		running.Stderr = t.Output()
		check(t, running.Start())
		results, _, err := peer.Inbox(ctx, "results", node.InboxQuery{After: done, Wait: node.DefaultWait})
		_, _ = running.Process.Kill(), running.Wait()
		if want := fmt.Sprintf(`{"job": %s, "words": 2}`, seq); len(results) != 1 || string(results[0].Body) != want {
			t.Fatalf("got %+v, %v; want %s", results, err, want)
		}
		check(t, peer.Stop(ctx, "jobs"))
	}
}

func TestTheTokenStaysAwayFromWhateverTakesADeadPeersPort(t *testing.T) {
	stranger := httptest.NewServer(http.NotFoundHandler())
	defer stranger.Close()
	dir := t.TempDir()
	check(t, os.WriteFile(filepath.Join(dir, "api.json"), fmt.Appendf(nil, `{"url": %q, "token": "secret"}`, stranger.URL), 0o600))
	check(t, os.WriteFile(filepath.Join(dir, "api.lock"), nil, 0o600))
	running := worker(t.Context(), dir, "jobs", "results")
	complaints, err := running.StderrPipe()
	check(t, err)
	check(t, running.Start())
	defer func() { _, _ = running.Process.Kill(), running.Wait() }()
	if line, err := bufio.NewReader(complaints).ReadString('\n'); !strings.Contains(line, "no peer is running") {
		t.Errorf("it said %q, %v", line, err)
	}
}
