package tests

import (
	"bytes"
	"crypto/rand"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"
)

// damages returns what can become of a file. Nil stands for a missing one.
func damages(whole []byte) map[string][]byte {
	all := map[string][]byte{"missing": nil}
	if len(whole) == 0 {
		return all
	}
	end := writtenBytes(whole)
	all["cut short"] = whole[:end/2]
	for where, at := range map[string]int{"start": 0, "middle": end / 2, "end": end - 1} {
		flipped := slices.Clone(whole)
		flipped[at] ^= 1
		all["flipped at its "+where] = flipped
	}
	return all
}

// writtenBytes leaves out the zeros that pad a log.
func writtenBytes(data []byte) int { return len(bytes.TrimRight(data, "\x00")) }

// bulkyMail fills the middle of a table, which a peer does not read at its start.
var bulkyMail = func() (bodies []string) {
	for range 20 {
		body := make([]byte, 1000)
		_, _ = rand.Read(body)
		bodies = append(bodies, hex.EncodeToString(body))
	}
	return bodies
}()

func TestDamageToAnyFileOfAStoreLosesNothingAndDoesNotSpread(t *testing.T) {
	t.Parallel()
	for how, stop := range map[string]func(*peer){
		"killed":  (*peer).kill,
		"stopped": func(p *peer) { p.signal(syscall.SIGTERM); p.awaitExit(0) },
	} {
		t.Run(how, func(t *testing.T) {
			t.Parallel()
			c := startCluster(t, 3)
			p := c.peers[0]
			p.spawn("plain", "counter")
			p.spawnProtected("box", quorumMailbox)
			p.expectReply("plain", "1", 1)
			for i, body := range bulkyMail[:len(bulkyMail)-1] {
				p.expectReply("box", body, i+1)
			}
			// A start moves the log to a table. The second also merges the tables, which
			// would otherwise be done at the third, and find their damage before it serves.
			for range 2 {
				stop(p)
				c.restart(p)
				p.expectTotal("plain", 1)
			}
			p.expectReply("plain", "1", 2)
			p.expectReply("box", bulkyMail[len(bulkyMail)-1], len(bulkyMail))
			stop(p)
			killTogether(c.peers[1:]...)
			damageEachFile(c, p)
		})
	}
}

func damageEachFile(c *cluster, p *peer) {
	t, copies := c.t, c.t.TempDir()
	for _, each := range c.peers {
		must(t, os.CopyFS(filepath.Join(copies, each.name), os.DirFS(each.dir)))
	}
	files, _ := filepath.Glob(filepath.Join(p.dir, "store", "*"))
	if !slices.ContainsFunc(files, func(file string) bool { return filepath.Ext(file) == ".sst" }) {
		t.Fatalf("the store has no table: %q", files)
	}
	for _, file := range files {
		whole, err := os.ReadFile(filepath.Join(copies, p.name, "store", filepath.Base(file)))
		must(t, err)
		for how, data := range damages(whole) {
			for _, each := range c.peers {
				must(t, os.RemoveAll(each.dir))
				must(t, os.CopyFS(each.dir, os.DirFS(filepath.Join(copies, each.name))))
			}
			if data == nil {
				must(t, os.Remove(file))
			} else {
				must(t, os.WriteFile(file, data, 0o600))
			}
			t.Logf("%s is %s", filepath.Base(file), how)
			startDamaged(c, p, filepath.Base(file))
			killTogether(c.live()...)
		}
	}
}

func startDamaged(c *cluster, p *peer, file string) {
	others := except(c.peers, p)
	before, printed := readFolder(c.t, p.dir), len(p.output.String())
	said := func(words ...string) bool { return mentions(p.output.String()[printed:], words) }

	p.launch()
	served := p.servesOrEnds()
	if served {
		c.restart(others...)
	}
	if !served || !p.repliesOrEnds("plain", "0", 2) || !p.repliesOrEnds("box", "more", len(bulkyMail)+1) {
		p.awaitExit(1)
		refused := maps.Equal(before, readFolder(c.t, p.dir)) && (said("is damaged") || said("is too new"))
		if !refused && !said("is damaged", file) {
			c.t.Fatalf("%s neither refused with its folder unchanged, nor named %s", p, file)
		}
	}
	// Only a peer that has served can have met the others.
	if served {
		for i, m := range others[0].awaitInbox("box", len(bulkyMail))[:len(bulkyMail)] {
			if string(m.Body) != bulkyMail[i] {
				c.t.Fatalf("message %d has become %q", i+1, m.Body)
			}
		}
	}
}

// servesOrEnds reports whether a launched peer has come to serve.
func (p *peer) servesOrEnds() (serves bool) {
	eventually(p.t, func() error {
		if serves = !p.process.ended(); !serves {
			return nil
		}
		var e endpoint
		text, err := os.ReadFile(filepath.Join(p.dir, "api.json"))
		if err != nil {
			return err
		}
		must(p.t, json.Unmarshal(text, &e))
		p.endpoint.Store(&e)
		return p.request("GET", "/v1/node", nil).check(http.StatusOK)
	})
	return serves
}

// repliesOrEnds reports false if the peer has ended. A wrong reply fails the test.
func (p *peer) repliesOrEnds(agent, body string, want int) (replied bool) {
	eventually(p.t, func() error {
		if replied = !p.process.ended(); !replied {
			return nil
		}
		reply := p.trySend(agent, body)
		if err := reply.check(http.StatusOK); err != nil {
			return err
		}
		reply.replies(want)
		return nil
	})
	return replied
}

func TestHostWhoseLossWasAcceptedDoesNotOutvoteAnIntactReplica(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 3)
	host, late, intact := c.peers[0], c.peers[1], c.peers[2]
	host.spawnProtected("total", spec{Kind: "counter", Protect: "quorum"})
	host.expectReply("total", "20", 20)
	late.kill()
	host.expectReply("total", "0", 20)
	logs, _ := filepath.Glob(filepath.Join(host.dir, "store", "*.log"))
	log := slices.Max(logs)
	earlier, err := os.ReadFile(log)
	must(t, err)
	host.expectReply("total", "10", 30)
	killTogether(host, intact)
	must(t, os.Truncate(log, int64(writtenBytes(earlier))+20))

	host.fpnode("run").fails(1, "is damaged", "--accept-loss")
	// The mark outlasts the start that made it.
	host.launch("--accept-loss")
	host.awaitServing()
	host.kill()
	c.restart(host, late)
	// These two are a majority, and both lack the last step.
	eventually(t, func() error { return host.checkAwaited(intact.name) })

	c.restart(intact)
	eventually(t, func() error { return host.checkAwaited() })
	for _, p := range c.peers {
		p.expectTotal("total", 30)
	}
}

// checkAwaited is about the members whose records an older copy has yet to read.
func (p *peer) checkAwaited(names ...string) error {
	if awaited := get[struct{ Awaited []string }](p, "/v1/stats").Awaited; !slices.Equal(awaited, names) {
		return fmt.Errorf("%s waits for %q, not %q", p, awaited, names)
	}
	return nil
}
