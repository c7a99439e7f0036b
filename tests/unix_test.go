//go:build unix

package tests

import (
	"errors"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
)

func TestSignalStopsAPeerCleanly(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 3)
	host := c.peers[2]
	flow := c.startTraffic([]*peer{host}, c.peers[:2])
	for _, signal := range []os.Signal{syscall.SIGTERM, syscall.SIGINT} {
		host.signal(signal)
		host.awaitExit(0)
		if _, err := os.Stat(filepath.Join(host.dir, "api.json")); !errors.Is(err, fs.ErrNotExist) {
			t.Errorf("api.json outlived %v: %v", signal, err)
		}
		c.restart(host)
		flow.awaitProgress(c.peers[:2]...)
	}
	flow.verify()
}

// A step under way at the signal is finished and answered, or is said not to have
// happened. No caller is left in doubt about one that took effect.
func TestTerminatedHostAnswersEveryStepThatItCommits(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 2)
	host := c.peers[1]
	host.spawn("count", "counter")
	var receipts atomic.Int64
	for range 3 {
		var callers sync.WaitGroup
		for range 8 {
			callers.Go(func() {
				for host.trySend("count", "1").check(http.StatusOK) == nil {
					receipts.Add(1)
				}
			})
		}
		must(t, awaitAbove(&receipts, receipts.Load()+100, "receipts"))
		host.terminate()
		callers.Wait()
		c.restart(host)
		host.expectTotal("count", int(receipts.Load()))
	}
}

// terminate is SIGTERM, and returns once the peer has exited cleanly.
func (p *peer) terminate() {
	p.t.Helper()
	p.signal(syscall.SIGTERM)
	p.awaitExit(0)
}

func TestOnlyTheOwnerCanReadTheToken(t *testing.T) {
	t.Parallel()
	file, err := os.Stat(filepath.Join(startCluster(t, 1).peers[0].dir, "api.json"))
	must(t, err)
	if mode := file.Mode().Perm(); mode != 0o600 {
		t.Errorf("api.json has the mode %#o, want 0600", mode)
	}
}
