//go:build unix

package transport

import (
	"errors"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/libp2p/go-libp2p/core/peer"
)

type child struct {
	id    peer.ID
	cmd   *exec.Cmd
	stdin io.Closer
	dir   string
}

func startChild(t *testing.T, sponsor *testPeer) *child {
	t.Helper()
	c := &child{cmd: exec.CommandContext(t.Context(), must(os.Executable())), dir: t.TempDir()}
	stdout, stderr := must(os.Create(filepath.Join(c.dir, "stdout"))), must(os.Create(filepath.Join(c.dir, "stderr")))
	c.cmd.Env = []string{childEnv + "=" + sponsor.Ticket().Encode()}
	c.cmd.Stdout, c.cmd.Stderr, c.stdin = stdout, stderr, must(c.cmd.StdinPipe())
	if err := errors.Join(c.cmd.Start(), stdout.Close(), stderr.Close()); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = c.cmd.Wait() }) // the end of the test's context kills it
	eventually(t, "the child has joined", func() bool { return c.printed("stdout") != "" })
	m, _ := sponsor.roster.Load().named("child")
	c.id = m.ID
	sponsor.awaitLink(t, c.id, true)
	return c
}

func (c *child) printed(stream string) string {
	return string(must(os.ReadFile(filepath.Join(c.dir, stream))))
}

func (c *child) signal(t *testing.T, sig syscall.Signal) {
	t.Helper()
	if err := c.cmd.Process.Signal(sig); err != nil {
		t.Fatal(err)
	}
}

func TestKilledPeerIsSuspectWithoutATimeout(t *testing.T) {
	t.Parallel()
	a := start(t, founding("a"), noTimeouts)
	c := startChild(t, a)
	c.signal(t, syscall.SIGKILL)
	a.awaitLink(t, c.id, false)
}

func TestFrozenPeerIsSuspectAndOnWakingSuspectsNobody(t *testing.T) {
	overBoth(t, func(t *testing.T, over option) {
		a := start(t, founding("a"), over)
		c := startChild(t, a)
		c.signal(t, syscall.SIGSTOP)
		a.awaitLink(t, c.id, false)

		// The sponsor's verdict spares a newcomer the wait for a frozen member.
		start(t, joining("b", a), noTimeouts).shut(t)
		b, _ := a.roster.Load().named("b")
		b.Left = true
		if err := a.learn(b); err != nil {
			t.Fatal(err)
		}

		before := c.printed("stdout")
		c.signal(t, syscall.SIGCONT)
		a.awaitLink(t, c.id, true)
		eventually(t, "the child has a new session", func() bool { return c.printed("stdout") != before })
		if reply, err := a.Request(t.Context(), c.id, []byte("awake?")); err != nil || string(reply) != "awake?" {
			t.Fatalf("request: %q, %v", reply, err)
		}
		if log := c.printed("stderr"); strings.Contains(log, a.id.String()) {
			t.Errorf("the child blamed its own pause on another: %s", log)
		}
	})
}

func TestHealthyPeerIsQuietAndASuspectIsWorthOneWarning(t *testing.T) {
	t.Parallel()
	a := start(t, founding("a"))
	c := startChild(t, a)
	must(a.Request(t.Context(), c.id, nil))
	if log := c.printed("stderr"); log != "" {
		t.Fatalf("a healthy peer printed %q", log)
	}

	a.shut(t)
	eventually(t, "the child suspects a", func() bool { return strings.Contains(c.printed("stdout"), "false") })
	if err := errors.Join(c.stdin.Close(), c.cmd.Wait()); err != nil {
		t.Fatal(err)
	}
	if log := c.printed("stderr"); strings.Count(log, "\n") != 1 || !strings.Contains(log, "peer is suspect") {
		t.Errorf("want one warning, got %q", log)
	}
}
