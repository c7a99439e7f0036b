//go:build unix

package tests

import (
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

func TestASecretIsPrintedToAFileThatOnlyItsOwnerReads(t *testing.T) {
	t.Parallel()
	p := startCluster(t, 1).peers[0]
	for _, words := range [][]string{{"ticket"}, {"metrics-token"}, {"dashboard"}, {"rotate", "token"}} {
		file, err := os.Create(filepath.Join(t.TempDir(), "secret"))
		must(t, err)
		must(t, file.Chmod(0o644))
		fpnodeWith(t, func(cmd *exec.Cmd) { cmd.Stdout = file }, append(words, "--dir", p.dir)...).succeeds()
		info, err := file.Stat()
		must(t, err)
		if must(t, file.Close()); info.Mode() != 0o600 || info.Size() == 0 {
			t.Errorf("%s wrote %d bytes with the mode %v", words, info.Size(), info.Mode())
		}
	}
}

func TestCommandsKeepTheTokenFromWhateverTakesAKilledPeersPort(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 1)
	p := c.peers[0]
	p.expectReply("box", "before", 1, "kind=mailbox")
	var printed transcript
	defer startProcess(t, &printed, "recv", "box", "--follow", "--dir", p.dir).kill()
	printed.await(t, "before")

	p.kill()
	var listener net.Listener
	eventually(t, func() (err error) {
		listener, err = new(net.ListenConfig).Listen(t.Context(), "tcp", strings.TrimPrefix(p.endpoint.Load().URL, "http://"))
		return err
	})
	var seen transcript
	stranger := &http.Server{
		Handler: http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
			t.Errorf("a stranger got %s", r.Header.Get("Authorization"))
		}),
		ConnState: func(_ net.Conn, state http.ConnState) { _, _ = seen.Write([]byte(state.String())) },
	}
	go func() { _ = stranger.Serve(listener) }()
	defer func() { _ = stranger.Close() }()
	p.fpnode("peers").fails(1, "no peer is running")
	seen.await(t, "closed")

	must(t, os.Remove(filepath.Join(p.dir, "api.json")))
	c.restart(p)
	p.expectReply("box", "second", 2)
	printed.await(t, "second")
}
