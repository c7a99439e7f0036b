//go:build unix

package tests

import (
	"errors"
	"os"
	"path/filepath"
	"syscall"
	"testing"
)

func TestSignalStopsAPeerCleanly(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 2)
	sender, host := c.peers[0], c.peers[1]
	host.spawn("count", "counter")
	for i, signal := range []os.Signal{syscall.SIGTERM, syscall.SIGINT} {
		sender.expectReply("count", "1", i+1)
		must(t, host.process.cmd.Process.Signal(signal))
		eventually(t, func() error {
			if !host.process.ended() {
				return errors.New("the peer runs on")
			}
			return nil
		})
		if state := host.process.cmd.ProcessState; !state.Success() {
			t.Errorf("after %v the peer ended with %v", signal, state)
		}
		host.forgetProcess()
		c.restart(host)
	}
	sender.expectTotal("count", 2)
}

func TestOnlyTheOwnerCanReadTheToken(t *testing.T) {
	t.Parallel()
	file, err := os.Stat(filepath.Join(startCluster(t, 1).peers[0].dir, "api.json"))
	must(t, err)
	if mode := file.Mode().Perm(); mode != 0o600 {
		t.Errorf("api.json has the mode %#o, want 0600", mode)
	}
}
