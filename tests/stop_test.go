//go:build unix

package tests

import (
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
)

// handingOver undoes the harness's --handover 0. It is longer than a test's patience, so a
// peer that exits has not merely run out of time.
var handingOver = []string{"--handover", "5m"}

var levels = []string{"memory", "disk", "guarded", "quorum"}

// spawnEachLevel leaves a counter at 1 for each level, named after it.
func (p *peer) spawnEachLevel(prefix string) {
	p.t.Helper()
	for _, level := range levels {
		p.trySpawn(prefix+level, spec{Kind: "counter", Protect: level}).expect(http.StatusCreated)
		p.expectReply(prefix+level, "1", 1)
	}
}

func (p *peer) probe(path string) answer { return p.request("GET", path, nil, "Authorization: ") }

func (p *peer) awaitReady() {
	p.t.Helper()
	eventually(p.t, func() error { return p.probe("/readyz").check(http.StatusOK) })
}

func (p *peer) awaitUnready(reason string) {
	p.t.Helper()
	eventually(p.t, func() error {
		if a := p.probe("/readyz"); a.status != http.StatusServiceUnavailable || !strings.Contains(a.problem.Detail, reason) {
			return fmt.Errorf("%v, want 503 and %q", a, reason)
		}
		return nil
	})
}

func TestSIGTERMHandsOverTheAgentsInUseAndLeavesTheIdle(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 3)
	caller, host := c.peers[0], c.peers[2]
	host.spawn("idle", "counter")
	host.expectReply("idle", "1", 1)
	// After a start, only what is used is in memory.
	c.awaitNoCopies()
	host.terminate()
	host.launch(handingOver...)
	host.awaitServing()
	c.awaitMembership()
	host.spawnEachLevel("")

	host.terminate()
	for _, level := range levels {
		caller.expectTotal(level, 1)
	}
	for _, p := range c.live() {
		if takeovers := p.stat("takeovers"); takeovers > 0 {
			t.Errorf("%s had to take %d agents over", p, takeovers)
		}
	}
	if log := host.output.String(); strings.Contains(log, "not handed over") {
		t.Errorf("it reports a loss:\n%s", log)
	}
	c.restart(host)
	if c.soleHost("idle") != host {
		t.Error("the idle agent has moved")
	}
}

func TestSIGTERMToAllAtOnceLosesNothingDurable(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 3, handingOver...)
	for _, p := range c.peers {
		p.spawnEachLevel(p.name + "-")
	}
	for _, p := range c.peers {
		p.signal(syscall.SIGTERM)
	}
	logs := ""
	for _, p := range c.peers {
		p.awaitExit(0)
		logs += p.output.String()
	}
	c.restart(c.peers...)
	c.awaitMembership()
	for _, p := range c.peers {
		if !strings.Contains(logs, p.name+"-memory") {
			t.Errorf("no log names the memory agent of %s:\n%s", p, logs)
		}
		for _, level := range levels[1:] {
			p.expectTotal(p.name+"-"+level, 1)
		}
	}
}

func TestSIGTERMEndsAPeerThatCanHandNothingOver(t *testing.T) {
	t.Parallel()
	for others, signal := range map[string]os.Signal{"none": nil, "dead": syscall.SIGKILL, "frozen": syscall.SIGSTOP} {
		t.Run(others, func(t *testing.T) {
			t.Parallel()
			c := startCluster(t, 1, handingOver...)
			host := c.peers[0]
			if signal != nil {
				c.grow(1)
				c.awaitMembership()
			}
			host.trySpawn("fleeting", spec{Kind: "counter", Protect: "memory"}).expect(http.StatusCreated)
			host.spawn("lasting", "counter")
			host.expectReply("lasting", "1", 1)
			for _, other := range c.peers[1:] {
				other.signal(signal)
			}
			host.terminate()
			if log := host.output.String(); !mentions(log, []string{"not handed over", "fleeting"}) || strings.Contains(log, "lasting") {
				t.Errorf("its log should name the memory agent alone:\n%s", log)
			}
			for _, other := range c.peers[1:] {
				other.process.kill()
				other.forgetProcess()
			}
			c.restart(c.peers...)
			host.expectTotal("lasting", 1)
		})
	}
}

func TestASecondSignalEndsAPeerAtOnce(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 2, handingOver...)
	p, host := c.peers[0], c.peers[1]
	host.spawn("count", "counter")
	p.expectTotal("count", 0)
	host.kill()
	// A request under way keeps the peer.
	var caller sync.WaitGroup
	defer caller.Wait()
	caller.Go(func() { p.trySend("count", "1") })
	eventually(t, func() error {
		if p.stat("outbox") == 0 {
			return errors.New("the request has not arrived")
		}
		return nil
	})
	p.signal(syscall.SIGTERM)
	p.awaitUnready("stopping")
	p.probe("/healthz").expect(http.StatusOK)
	if a := p.request("GET", "/v1/node", nil); a.status != http.StatusOK {
		t.Errorf("a peer that is stopping gives %v", a)
	}
	// The handler of the first signal is removed in the background.
	eventually(t, func() error {
		if _ = p.process.cmd.Process.Signal(syscall.SIGTERM); !p.process.ended() {
			return fmt.Errorf("%s runs on", p)
		}
		return nil
	})
	p.awaitExit(-1)
	if _, err := os.Stat(filepath.Join(p.dir, "api.json")); err != nil {
		t.Errorf("it had the time to tidy up: %v", err)
	}
}

func TestOnlyAPeerThatIsCutOffFromMostIsUnready(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 3)
	p := c.peers[0]
	c.peers[1].signal(syscall.SIGSTOP)
	p.awaitState(c.peers[1], "suspect")
	p.awaitReady()
	c.peers[2].signal(syscall.SIGSTOP)
	p.awaitUnready("cut off")
	p.probe("/healthz").expect(http.StatusOK)
	p.fpnode("ready").fails(1, "cut off")
	c.peers[1].signal(syscall.SIGCONT)
	p.awaitReady()
}

func TestTheSurvivorOfTwoIsReadyAndServesUntilItRestarts(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 2, handingOver...)
	survivor, other := c.peers[0], c.peers[1]
	other.spawn("count", "counter")
	other.expectReply("count", "1", 1)
	other.terminate()
	survivor.awaitState(other, "suspect")
	survivor.probe("/readyz").expect(http.StatusOK)
	survivor.expectReply("count", "1", 2)

	survivor.kill()
	c.restart(survivor)
	survivor.awaitUnready("waits for another")
	survivor.probe("/healthz").expect(http.StatusOK)
	c.restart(other)
	survivor.awaitReady()
	c.awaitMembership()
	survivor.fpnode("drain").succeeds()
	survivor.awaitUnready("drained")
}

func TestAPeerThatCatchesUpIsUnready(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 3)
	p, awaited := c.peers[0], c.peers[2]
	restore := c.backUp(p)
	p.spawn("later", "counter")
	c.outdate(p)
	killTogether(p, awaited)
	restore()
	p.launch(handingOver...)
	p.awaitServing()
	p.awaitUnready("catching up")
	p.terminate()
	c.restart(p, awaited)
	p.awaitReady()
}

func TestAPeerThatWaitsToJoinIsHealthyAndStopsCleanly(t *testing.T) {
	t.Parallel()
	member := startCluster(t, 1).peers[0]
	ticket := member.ticket()
	member.kill()
	// An address of its own keeps other tests off the port.
	parts := strings.Split(unusedAddr(t), "/")
	address := parts[2] + ":" + parts[4]
	p := newPeer(t, "newcomer", t.TempDir())
	p.endpoint.Store(&endpoint{URL: "http://" + address})
	p.launch("--join", ticket, "--api", address)
	p.awaitUnready("waits to join")
	p.probe("/healthz").expect(http.StatusOK)
	p.terminate()
}
