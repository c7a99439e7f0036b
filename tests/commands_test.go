package tests

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

func expectOutput(o outcome, want string) {
	o.t.Helper()
	if got := o.succeeds(); got != want {
		o.t.Errorf("fpnode %v printed %q, want %q", o.args, got, want)
	}
}

func expectMentions(o outcome, words ...string) {
	o.t.Helper()
	if got := o.succeeds(); !mentions(got, words) {
		o.t.Errorf("fpnode %v printed %q, want %q in it", o.args, got, words)
	}
}

func TestCommandLineTakesAnAgentThroughItsLife(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 1)
	a := c.peers[0]
	ticketFile := filepath.Join(t.TempDir(), "ticket")
	must(t, os.WriteFile(ticketFile, []byte(a.fpnode("ticket").succeeds()), 0o600))
	b := newPeer(t, "berlin", filepath.Join(t.TempDir(), "peer"))
	b.launch("--name", b.name, "--join", "@"+ticketFile)
	b.awaitServing()
	expectMentions(a.fpnode("peers"), a.name, b.name, b.info().ID, "alive")

	a.fpnode("spawn", "cart/42", "--kind", "counter").succeeds()
	expectOutput(a.fpnode("send", "cart/42"), "1")
	// A peer's ID does for its name.
	a.fpnode("move", "cart/42", b.info().ID).succeeds()
	traced := a.fpnode("send", "cart/42", "41", "--trace")
	expectOutput(traced, "42")
	if !mentions(traced.stderr, []string{a.name, b.name}) {
		t.Errorf("the trace is %q", traced.stderr)
	}
	if found := decode[agentInfo](t, []byte(a.fpnode("locate", "cart/42", "--json").succeeds())); found != b.locate("cart/42") || found.Host != b.name {
		t.Errorf("locate printed %+v", found)
	}
	expectMentions(a.fpnode("tables", "cart/42"), "loc", b.name)
	expectMentions(a.fpnode("agents"), "cart/42", "counter", b.name)
	b.fpnode("stop", "cart/42").succeeds()
	a.fpnode("send", "cart/42").fails(1, "unknown_agent", "cart/42")

	a.fpnode("spawn", "box", "--kind", "mailbox", "--on", b.name).succeeds()
	expectOutput(a.fpnode("send", "box", "first", "--async"), "")
	c.awaitNoCopies()
	fromStdin := func(cmd *exec.Cmd) { cmd.Stdin = strings.NewReader("sec\x00ond") }
	expectOutput(fpnodeWith(t, fromStdin, "send", "box", "-", "--dir", a.dir), "2")
	expectOutput(a.fpnode("recv", "box"), "first\nsec\x00ond\n")
}

func TestCommandLineFindsAPeerByAddressAndToken(t *testing.T) {
	t.Parallel()
	p := startCluster(t, 1).peers[0]
	e := p.endpoint.Load()
	withToken := func(token string) outcome {
		return fpnodeWith(t, func(cmd *exec.Cmd) { cmd.Env = append(cmd.Env, "FPNODE_TOKEN="+token) }, "peers", "--api", e.URL)
	}
	expectMentions(withToken(e.Token), p.name)
	withToken("wrong").fails(1, "token")
}

func TestExitStatusTellsWrongUsageFromFailure(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	expectMentions(fpnode(t, "version"), "fpnode")
	fpnode(t, "teleport").fails(2, "teleport")
	fpnode(t, "move", "x", "--dir", dir).fails(2, "PEER")
	fpnode(t, "run", "--dir", dir, "--inform", "loudly").fails(2, "loudly")
	fpnode(t, "peers", "--dir", dir).fails(1, dir)
}
