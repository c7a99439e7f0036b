package tests

import (
	"crypto/rand"
	"fmt"
	mathrand "math/rand/v2"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"testing"
)

// unusedAddr is on a loopback address of its own, where no other test can take its port.
func unusedAddr(t *testing.T) string {
	ip := fmt.Sprintf("127.%d.%d.%d", 1+mathrand.N(250), mathrand.N(250), 1+mathrand.N(250))
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp4", ip+":0")
	must(t, err)
	defer func() { must(t, listener.Close()) }()
	return fmt.Sprintf("/ip4/%s/tcp/%d", ip, listener.Addr().(*net.TCPAddr).Port)
}

func writeSecret(t *testing.T, text string) (path string) {
	path = filepath.Join(t.TempDir(), "secret")
	must(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

// deployment is three peers that differ only in their names and addresses.
type deployment struct {
	*cluster
	addrs  []string
	secret string
}

func newDeployment(t *testing.T) *deployment {
	d := &deployment{cluster: &cluster{t: t}, secret: writeSecret(t, rand.Text()+rand.Text()+"\n")}
	for i := range 3 {
		d.peers = append(d.peers, newPeer(t, fmt.Sprint("p", i), filepath.Join(t.TempDir(), "peer")))
		d.addrs = append(d.addrs, unusedAddr(t))
	}
	return d
}

func (d *deployment) flagsOf(i int) []string {
	flags := []string{"--name", fmt.Sprint("p", i), "--listen", d.addrs[i], "--secret", "@" + d.secret, "--expect", "3"}
	for _, addr := range d.addrs {
		flags = append(flags, "--seed", addr)
	}
	return flags
}

func (d *deployment) up() {
	for i, p := range d.peers {
		if p.process == nil {
			p.launch(d.flagsOf(i)...)
		}
	}
	for _, p := range d.peers {
		p.awaitServing()
	}
	d.awaitMembership()
}

func TestTheSameFlagsMakeOneClusterWhateverTheFolders(t *testing.T) {
	t.Parallel()
	d := newDeployment(t)
	p0, p1, p2 := d.peers[0], d.peers[1], d.peers[2]
	p2.launch(d.flagsOf(2)...)
	p2.output.await(t, d.addrs[0]+" does not answer")
	p2.kill()
	d.up()
	p1.trySpawn("total", quorumCounter).expect(http.StatusCreated)
	p1.expectReply("total", "100", 100)
	cluster := get[struct{ Cluster string }](p0, "/v1/node").Cluster

	// The volume of p0 is missing at one start.
	p0.kill()
	away := p0.dir + ".away"
	must(t, os.Rename(p0.dir, away))
	p0.name = "p0-2"
	d.up()
	p0.expectReply("total", "1", 101)
	p0.output.await(t, "derived name")
	if check := p1.fpnode("check"); check.exit != 1 || !mentions(check.stdout, []string{"p0-2", "unreachable: p0"}) {
		t.Errorf("check printed %q", check.stdout)
	}
	p0.kill()
	d.up()

	// With two empty folders and the third peer down, nothing is founded.
	for _, p := range d.peers {
		p.kill()
	}
	must(t, os.RemoveAll(p0.dir))
	must(t, os.RemoveAll(p2.dir))
	p0.name, p2.name = "p0-3", "p2-2"
	for _, i := range []int{0, 2} {
		d.peers[i].output = transcript{}
		d.peers[i].launch(d.flagsOf(i)...)
	}
	p0.output.await(t, "needs an answer from all: "+d.addrs[1]+" does not answer")
	d.up()
	for _, p := range d.peers {
		if got := get[struct{ Cluster string }](p, "/v1/node").Cluster; got != cluster || got == "" {
			t.Errorf("%s is in cluster %q, not %q", p, got, cluster)
		}
	}

	// The remedy of the manual.
	for _, lost := range []string{"p0", "p0-2", "p2"} {
		p1.fpnode("forget", lost, "--force").succeeds()
	}
	d.awaitMembership()
	p1.spawn("fresh", "counter")
	p1.fpnode("recover", "--all", "--force").succeeds()
	p1.expectReply("total", "1", 102)
}

func TestSeedsAndTicketsReuniteMembersThatHaveAllMoved(t *testing.T) {
	t.Parallel()
	d := newDeployment(t)
	d.up()
	d.peers[0].spawn("total", "counter")
	d.peers[1].expectReply("total", "5", 5)
	move := func() {
		for i, p := range d.peers {
			p.kill()
			d.addrs[i] = unusedAddr(t)
		}
	}

	// Only an empty folder reads the secret.
	must(t, os.Remove(d.secret))
	move()
	d.up()
	d.peers[2].expectReply("total", "1", 6)

	move()
	first := d.peers[0]
	first.launch("--listen", d.addrs[0], "--seed", "")
	first.awaitServing()
	for i, p := range d.peers[1:] {
		p.launch("--listen", d.addrs[i+1], "--seed", "", "--join", first.ticket())
	}
	d.up()
	d.peers[2].expectReply("total", "1", 7)
}

func TestAJoinWaitsForItsMember(t *testing.T) {
	t.Parallel()
	addr := unusedAddr(t)
	c := startCluster(t, 1, "--listen", addr)
	member, late := c.peers[0], newPeer(t, "late", filepath.Join(t.TempDir(), "peer"))
	ticket := member.ticket()
	member.kill()
	late.launch("--name", late.name, "--join", ticket)
	late.output.await(t, "no member answers at "+addr)
	c.restart(member)
	late.awaitServing()
	c.peers = append(c.peers, late)
	c.expectSound()
}

func TestRunExplainsABadSecretOrSeed(t *testing.T) {
	t.Parallel()
	addr, text := unusedAddr(t), rand.Text()+rand.Text()
	secret := "@" + writeSecret(t, text)
	member := startCluster(t, 1, "--listen", addr, "--seed", addr, "--secret", secret, "--expect", "1").peers[0]
	late := newPeer(t, "late", filepath.Join(t.TempDir(), "peer"))
	run := func(flags ...string) outcome { return late.fpnode(slices.Concat([]string{"run"}, flags)...) }

	run("--seed", "localhost:7701", "--secret", secret).fails(2, "cannot be a seed", "/dns4/")
	run("--seed", addr).fails(2, "--secret")
	run("--secret", secret, "--expect", "3").fails(2, "--seed")
	run("--seed", addr, "--secret", secret, "--expect", "65").fails(2, "64")
	run("--seed", addr, "--secret", secret, "--join", member.ticket()).fails(2, "--join")
	run("--seed", addr, "--secret", secret+".absent").fails(1, "cannot read the secret")
	run("--seed", addr, "--secret", "hunter2").fails(2, "too weak", "openssl rand")
	run("--seed", addr, "--secret", text+"x").fails(1, "wrong secret", addr)
	run().fails(1, "--seed")
	member.fpnode("rotate", "secret").succeeds()
	run("--seed", addr, "--secret", secret).fails(1, "revoked", "fpnode ticket")

	late.launch("--seed", addr, "--secret", "@"+writeSecret(t, "\uFEFF"+member.ticket()+"\r\n"))
	late.awaitServing()
}
