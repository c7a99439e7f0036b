package tests

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"
)

type recovery struct {
	Agent   group
	From    string
	Replica replica
	Missing []string
}

func (p *peer) tryRecover(agent string, query ...string) answer {
	return p.request("POST", agentPath(agent, "/recover", query...), nil)
}

func TestRecoverRestartsFromTheNewestReplicaLeft(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 7, "--redundancy", "4")
	c.peers[0].spawnProtected("count", spec{Kind: "counter", Protect: "quorum", Replicas: 5})
	host, witnesses := c.awaitGroup("count")
	stale, fresh, dead := witnesses[0], witnesses[3], []*peer{host, witnesses[1], witnesses[2]}
	asker := except(c.peers, append(witnesses, host)...)[0]
	asker.tryRecover("count", "force=true").refused(http.StatusConflict, "conflict", "by itself")

	stale.kill()
	asker.expectReply("count", "7", 7)
	var newest *replica
	eventually(t, func() error {
		if newest = fresh.tables("count").Replica; newest.Version == 0 || *newest != *host.tables("count").Replica {
			return fmt.Errorf("%s is behind, with %+v", fresh, newest)
		}
		return nil
	})
	killTogether(append(dead, fresh)...)
	c.restart(stale, fresh)
	c.awaitMembership()

	asker.fpnode("recover", "count").fails(1, "--force", `peer "`+fresh.name, dead[0].name, dead[1].name, dead[2].name)
	if now := fresh.tables("count").Replica; *now != *newest {
		t.Errorf("without force the replica changed from %+v to %+v", newest, now)
	}
	stopChecking := inBackground(t, func() error {
		time.Sleep(roundPause)
		a := asker.request("GET", "/v1/check", nil)
		if report := string(a.body); a.check(http.StatusOK) != nil || strings.Count(report, `"invariant"`) > strings.Count(report, `"can-commit"`) {
			return fmt.Errorf("%v; want no violation but can-commit", a)
		}
		return nil
	})
	r := decode[recovery](t, []byte(asker.fpnode("recover", "count", "--force", "--json").succeeds()))
	if r.From != fresh.name || r.Replica != *newest || r.Agent.Epoch == 0 || len(r.Missing) != 3 || !slices.Contains(r.Missing, host.name) {
		t.Errorf("the recovery was %+v; want it from %+v on %s, without %v", r, newest, fresh, dead)
	}
	asker.expectReply("count", "1", 8)
	for _, p := range dead {
		c.forgetLosingNoAgent(p)
	}
	c.grow(1)
	if _, witnesses := c.awaitGroup("count"); len(witnesses) != 4 {
		t.Errorf("the witnesses are now %v", witnesses)
	}
	stopChecking()
	c.expectSound()
}

func TestForgettingAMajorityTakesForceAndThenRecover(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 3)
	survivor, host, witness := c.peers[0], c.peers[1], c.peers[2]
	host.spawnProtected("ledger", quorumCounter)
	host.spawnProtected("scout", spec{Kind: "counter", Protect: "guarded"})
	survivor.spawnProtected("local", quorumCounter)
	survivor.spawn("plain", "counter")
	names := []string{"ledger", "scout", "local"}
	for _, name := range names {
		survivor.expectReply(name, "7", 7)
		eventually(t, func() error {
			if own, theirs := survivor.tables(name).Replica, host.tables(name).Replica; own == nil || theirs == nil || own.Version == 0 || *own != *theirs {
				return fmt.Errorf("the replicas of %s are %+v and %+v", name, own, theirs)
			}
			return nil
		})
	}
	survivor.tryRecover("plain", "force=true").refused(http.StatusConflict, "conflict", "disk")
	survivor.tryRecover("nobody", "force=true").refused(http.StatusNotFound, "unknown_agent")
	killTogether(host, witness)

	// The witness may yet return and make a majority.
	c.forgetLosingNoAgent(host)
	survivor.awaitState(witness, "suspect")
	refusal := survivor.fpnode("forget", witness.name)
	if refusal.fails(1, "recover ledger --force", "recover local --force", "no majority"); mentions(refusal.stderr, []string{"scout"}) {
		t.Errorf("the guarded agent would survive, but forget says:\n%s", refusal.stderr)
	}
	c.forget(witness, "--force")
	for _, name := range []string{"ledger", "local"} {
		if o := survivor.fpnode("recover", name, "--force"); !mentions(o.succeeds()+o.stderr, []string{"(2 short)", "version", "only to p1, p2 are lost"}) {
			t.Errorf("recover printed:\n%s%s", o.stdout, o.stderr)
		}
	}
	survivor.expectTotals(names, 7)
	c.expectSound()

	c.grow(2)
	for _, name := range names {
		c.awaitGroup(name)
	}
	survivor.kill()
	c.live()[0].expectTotals(names, 7)
}
