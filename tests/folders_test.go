package tests

import (
	"crypto/sha256"
	"fmt"
	"io/fs"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"testing"
)

// liveAndLoseFolder gives a peer three counters, and stops it for a backup. Then
// one counter moves away, one stops, and two more come, before the folder goes.
func liveAndLoseFolder(c *cluster, p *peer, backUp func()) {
	other := except(c.peers, p)[0]
	for _, name := range []string{"moved", "stopped", "stayed"} {
		p.spawn(name, "counter")
		other.expectReply(name, "1", 1)
	}
	p.kill()
	backUp()
	c.restart(p)
	c.awaitMembership()

	p.move("moved", other)
	other.expectReply("moved", "1", 2)
	p.stop("stopped")
	p.spawn("newborn", "counter")
	other.spawn("immigrant", "counter")
	other.move("immigrant", p)
	p.kill()
	must(c.t, os.RemoveAll(p.dir))
}

func expectNoReturnFromThePast(c *cluster, returned *peer) {
	c.t.Helper()
	// The returned peer is asked first, while it may still be catching up.
	for _, p := range append([]*peer{returned}, except(c.live(), returned)...) {
		p.expectTotal("moved", 2)
		p.trySend("stopped", "1").refused(http.StatusNotFound, "unknown_agent")
	}
	if c.soleHost("moved") == returned || returned.tables("stopped").Present {
		c.t.Errorf("%s has brought an agent back: %+v", returned, returned.agents())
	}
	for _, name := range []string{"newborn", "immigrant"} {
		c.peers[0].trySend(name, "1").refused(http.StatusGone, "agent_lost")
	}
	c.expectSound()
}

func TestOlderCopyOfAFolderBringsNoAgentBack(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 4)
	p, backup := c.peers[3], t.TempDir()
	liveAndLoseFolder(c, p, func() { must(t, os.CopyFS(backup, os.DirFS(p.dir))) })
	must(t, os.CopyFS(p.dir, os.DirFS(backup)))
	c.restart(p)

	expectNoReturnFromThePast(c, p)
	// What a backup is for.
	for i, sender := range c.peers {
		sender.expectReply("stayed", "1", i+2)
	}
}

func TestOlderCopyThatStartsAloneGivesNoReceipt(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 4)
	others, p, backup := c.peers[:3], c.peers[3], t.TempDir()
	liveAndLoseFolder(c, p, func() { must(t, os.CopyFS(backup, os.DirFS(p.dir))) })
	must(t, os.CopyFS(p.dir, os.DirFS(backup)))
	for _, other := range others {
		other.kill()
	}
	c.restart(p)
	for _, query := range []string{"", "&async=true"} {
		p.request("POST", "/v1/agents/moved/messages?timeout=200ms"+query, []byte("1")).
			refused(http.StatusServiceUnavailable, "unavailable", "whether its folder is current", "p0, p1, p2")
	}
	p.request("GET", "/healthz", nil).expect(http.StatusOK)
	p.fpnode("ticket").succeeds()
	expectMentions(p.fpnode("peers"), "p0", "p1", "p2")

	c.restart(others...)
	expectNoReturnFromThePast(c, p)
	for _, line := range []string{`gone back to its state in the older copy.*stayed`, `came here after this folder was copied, and is lost.*immigrant`} {
		eventually(t, func() error {
			if !regexp.MustCompile(line).MatchString(p.output.String()) {
				return fmt.Errorf("%s has not logged %q", p, line)
			}
			return nil
		})
	}
}

func TestWipedFolderBringsNoAgentBack(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 4)
	p := c.peers[3]
	liveAndLoseFolder(c, p, func() {})
	rejoin := []string{"--name", p.name, "--join", c.peers[0].ticket()}
	// Its identity went with the folder, so it is a stranger with a member's name.
	p.fpnode(append([]string{"run"}, rejoin...)...).fails(1, p.name, "taken")
	c.forget(p, "--force")
	p.launch(rejoin...)
	p.awaitServing()

	expectNoReturnFromThePast(c, p)
	p.trySend("stayed", "1").refused(http.StatusGone, "agent_lost")
	p.spawn("stayed", "counter")
	c.peers[0].expectReply("stayed", "1", 1)
}

func TestStoreOfANewerFormatIsRefusedUntouched(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 1)
	p := c.peers[0]
	counters := p.spawnCounters("count-", 3)
	p.kill()
	marker := filepath.Join(p.dir, "store", "FPNODE-FORMAT")
	current, err := os.ReadFile(marker)
	must(t, err)
	must(t, os.WriteFile(marker, []byte("999\n"), 0o600))

	before := readFolder(t, p.dir)
	p.fpnode("run").fails(1, "format 999", "newer fpnode")
	if after := readFolder(t, p.dir); !maps.Equal(before, after) {
		t.Errorf("the folder was\n%v\nand is now\n%v", before, after)
	}

	must(t, os.WriteFile(marker, current, 0o600))
	c.restart(p)
	p.expectTotals(counters, 1)
}

// readFolder gives the size and digest of each file.
func readFolder(t testing.TB, dir string) map[string]string {
	t.Helper()
	files := map[string]string{}
	must(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		contents, err := os.ReadFile(path)
		files[path] = fmt.Sprintf("%d:%x", len(contents), sha256.Sum256(contents))
		return err
	}))
	return files
}
