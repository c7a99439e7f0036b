//go:build unix

package tests

import (
	"fmt"
	"net/http"
	"os"
	"slices"
	"testing"
)

// backUp copies the folder of a peer, which is down meanwhile. The function that it
// returns puts the copy back.
func (c *cluster) backUp(p *peer) (restore func()) {
	c.t.Helper()
	backup := c.t.TempDir()
	p.kill()
	must(c.t, os.CopyFS(backup, os.DirFS(p.dir)))
	c.restart(p)
	c.awaitMembership()
	c.awaitEach(func(p *peer) error { return p.checkAwaited() })
	return func() {
		must(c.t, os.RemoveAll(p.dir))
		must(c.t, os.CopyFS(p.dir, os.DirFS(backup)))
	}
}

// outdate restarts peers in turn. Each tells the others how far its store has got, so
// they will know any earlier copy for one.
func (c *cluster) outdate(peers ...*peer) {
	c.t.Helper()
	for _, p := range peers {
		p.terminate()
		c.restart(p)
		c.awaitMembership()
		c.awaitEach(func(p *peer) error { return p.checkAwaited() })
	}
}

func TestRestoredHostAndIntactWitnessesGoOnUnaided(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 3)
	host := c.peers[0]
	host.spawnProtected("x", quorumCounter)
	host.expectReply("x", "20", 20)
	restore := c.backUp(host)
	host.move("x", host)
	host.expectReply("x", "10", 30)
	c.awaitGroup("x")
	host.terminate()
	killTogether(c.live()...)
	restore()

	c.restart(c.peers...)
	for _, p := range c.peers {
		p.expectTotal("x", 30)
	}
	host.output.await(t, "was an older copy")
	c.expectSound()
}

func TestClusterRestoredFromCopiesMadeInTurnNeedsOneCommand(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 3)
	var names []string
	for _, p := range c.peers {
		names = append(names, "of-"+p.name)
		p.spawnProtected("of-"+p.name, quorumCounter)
		p.expectReply("of-"+p.name, "7", 7)
	}
	var restores []func()
	for _, p := range c.peers {
		restores = append(restores, c.backUp(p))
		// The later copies remember more of this peer than its own has.
		p.spawnCounters(p.name+"-later-", 1)
		c.outdate(p)
	}
	killTogether(c.peers...)
	for _, restore := range restores {
		restore()
	}
	c.restart(c.peers...)
	c.awaitEach(func(p *peer) error { return p.checkAwaited() })
	asker := c.peers[2]

	eventually(t, func() error {
		a := asker.request("POST", "/v1/agents/"+names[0]+"/messages?timeout=1s", []byte("0"))
		if !mentions(a.problem.Detail, []string{"fpnode recover --all --force"}) {
			return fmt.Errorf("%v; want the command that helps", a)
		}
		return nil
	})
	check := asker.fpnode("check")
	if check.exit != 1 || !mentions(check.stdout, slices.Concat(names, []string{"can-commit"})) || !mentions(check.stderr, []string{"recover --all"}) {
		t.Errorf("check exited %d, and printed:\n%s%s", check.exit, check.stdout, check.stderr)
	}
	asker.request("POST", "/v1/recover", nil).refused(http.StatusConflict, "conflict", names...)

	expectMentions(asker.fpnode("recover", "--all", "--force"), names...)
	for _, p := range c.peers {
		p.expectTotals(names, 7)
	}
	c.expectSound()
	asker.request("POST", "/v1/recover", nil).expect(http.StatusOK)
}

func TestLetterInDoubtWithoutAKeyIsResentOnlyByForce(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 3)
	host, sender := c.peers[0], c.peers[1]
	letters := c.lettersInDoubt(host, sender)
	keyed, unkeyed := letters[0], letters[1]
	expectMentions(host.fpnode("dead-letters"), "(in doubt)")

	host.tryResend(unkeyed).refused(http.StatusConflict, "conflict", "?force=true")
	// The command passes over that one, and the key keeps the other from a second effect.
	host.fpnode("dead-letters", "resend", unkeyed.ID, keyed.ID).fails(1, unkeyed.ID, "--force")
	host.awaitLetters(1)
	host.expectTotal("sums", 101)
	host.fpnode("dead-letters", "resend", "--force", unkeyed.ID).succeeds()
	host.awaitLetters(0)
	host.expectTotal("sums", 102)
}

// lettersInDoubt restores a sender whose two messages to "sums", of 100 with a key and
// of 1 without, have taken effect since its folder was copied.
func (c *cluster) lettersInDoubt(host, sender *peer) []letter {
	c.t.Helper()
	host.spawn("sums", "counter")
	sender.expectTotal("sums", 0)
	host.kill()
	sender.request("POST", agentPath("sums", "/messages", "async=true"), []byte("100"), "Idempotency-Key: payment").expect(http.StatusAccepted)
	must(c.t, sender.sendAsync("sums", "1"))
	restore := c.backUp(sender)
	c.restart(host)
	sender.expectTotal("sums", 101)
	sender.terminate()
	restore()
	c.restart(sender)
	sender.output.await(c.t, "may have been delivered since")
	return host.awaitLetters(2)
}
