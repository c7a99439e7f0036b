//go:build unix

package tests

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/fpnode/fpnode/node"
)

// restoreFrom destroys the cluster and its folders, and starts in its place the peers of a backup.
func (c *cluster) restoreFrom(archive string) (advice string) {
	c.t.Helper()
	killTogether(c.live()...)
	for _, p := range c.peers {
		must(c.t, os.RemoveAll(p.dir))
	}
	into := filepath.Join(c.t.TempDir(), "restored")
	advice = fpnode(c.t, "restore", archive, "--into", into).succeeds()
	var restored []*peer
	for _, p := range c.peers {
		if p.dir = filepath.Join(into, p.name); strings.Contains(advice, "fpnode run --dir "+p.dir+"\n") {
			restored = append(restored, p)
		}
	}
	c.restart(restored...)
	return advice
}

func TestBackupBringsBackPlacesAndAVotedJourney(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 3)
	p := c.peers
	p[0].launchJourney("{name: stock, steps: [{id: one, at: p1, message: put stock 900}]}")
	p[0].expectJourney("stock", "done: done@p1")
	p[0].launchJourney("{name: audit, protect: voted, steps: [{id: one, at: [p0, p1, p2], timeout: 1h, message: add count 1}]}")
	p[0].fpnode("journey", "audit", "--wait").succeeds()

	archive := filepath.Join(t.TempDir(), "all.tar")
	saved := decode[node.BackupInfo](t, []byte(p[0].fpnode("backup", archive, "--json").succeeds()))
	if info, err := os.Stat(archive); err != nil || info.Mode().Perm() != 0o600 || info.Size() != saved.Bytes {
		t.Fatalf("the archive is %v, %v; the command says %+v", info, err, saved)
	}
	c.restoreFrom(archive)
	if stock, audit := p[1].placeNumber("stock"), p[2].awaitJourney("audit", 1); stock != 900 || audit.State != "done" {
		t.Errorf("the stock is %d, and the voted journey %v", stock, audit)
	}
	c.expectSound()
}

func TestBackupNamesAFrozenPeerAndKeepsTheWholeOne(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 3)
	p := c.peers
	p[2].spawn("lost", "counter")
	p[2].fpnode("spawn", "kept", "--kind", "counter", "--protect", "quorum").succeeds()
	p[0].expectReply("kept", "7", 7)
	p[0].expectReply("lost", "1", 1)
	archive := filepath.Join(t.TempDir(), "all.tar")
	p[0].fpnode("backup", archive).succeeds()
	whole, err := os.ReadFile(archive)
	must(t, err)

	p[2].signal(syscall.SIGSTOP)
	o := p[0].fpnode("backup", archive)
	if o.exit != 1 || !mentions(o.stdout, []string{"saved p0, p1", "all.tar.partial", "peer p2 is missing", `"lost"`}) || strings.Contains(o.stdout, `"kept"`) {
		t.Fatalf("the backup exited %d:\n%s%s", o.exit, o.stdout, o.stderr)
	}
	if now, err := os.ReadFile(archive); err != nil || !bytes.Equal(now, whole) {
		t.Errorf("a partial backup has changed the whole one: %v", err)
	}

	advice := c.restoreFrom(archive + ".partial")
	p[1].awaitState(p[2], "suspect")
	followed := 0
	for line := range strings.Lines(advice) {
		if words := strings.Fields(line); words[0] == "fpnode" && words[1] != "run" {
			fpnode(t, words[1:]...).succeeds()
			followed++
		}
	}
	if followed == 0 {
		t.Fatalf("the restore does not say how to go on:\n%s", advice)
	}
	p[0].expectReply("kept", "1", 8)
	c.expectSound()
}
