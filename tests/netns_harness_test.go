//go:build netns && linux

package tests

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"
)

// namespace is a network namespace without a name. One thread lives in it, and
// passes it on to the sockets and processes that it makes. Its links and rules
// go with that thread, so not even a crash of the tests leaves any behind.
type namespace struct {
	t      *testing.T
	thread int
	jobs   chan func()
	gone   chan struct{}
	// ip is the address of eth0, and ports counts the links of br0.
	ip    string
	ports int
}

func newNamespace(t *testing.T) *namespace {
	t.Helper()
	ns := &namespace{t: t, jobs: make(chan func()), gone: make(chan struct{})}
	entered, quit := make(chan error), make(chan struct{})
	go func() {
		defer close(ns.gone)
		runtime.LockOSThread() // never unlocked, so no other goroutine gets the thread
		ns.thread = syscall.Gettid()
		err := syscall.Unshare(syscall.CLONE_NEWNET)
		for entered <- err; err == nil; {
			select {
			case job := <-ns.jobs:
				job()
			case <-quit:
				return
			}
		}
	}()
	if err := <-entered; err != nil {
		t.Fatalf("cannot make a network namespace, which needs root: %v", err)
	}
	t.Cleanup(func() { close(quit) })
	ns.ipBatch("link set lo up")
	return ns
}

// try reports whether job ran to its end. One that fails the test takes the
// thread with it.
func (ns *namespace) try(job func()) bool {
	done := make(chan struct{})
	select {
	case ns.jobs <- func() { job(); close(done) }:
	case <-ns.gone:
	}
	select {
	case <-done:
		return true
	case <-ns.gone:
		return false
	}
}

func (ns *namespace) do(job func()) {
	ns.t.Helper()
	if !ns.try(job) {
		ns.t.Fatal("the namespace is gone")
	}
}

func (ns *namespace) run(input, program string, args ...string) {
	ns.t.Helper()
	cmd := exec.CommandContext(ns.t.Context(), program, args...)
	cmd.Stdin = strings.NewReader(input + "\n")
	var output []byte
	var err error
	if ns.do(func() { output, err = cmd.CombinedOutput() }); err != nil {
		ns.t.Fatalf("%s with %q: %v\n%s", program, input, err, output)
	}
}

func (ns *namespace) ipBatch(commands ...string) {
	ns.t.Helper()
	ns.run(strings.Join(commands, "\n"), "ip", "-batch", "-")
}

func (ns *namespace) nft(rules string) {
	ns.t.Helper()
	ns.run(rules, "nft", "-f", "-")
}

// drop discards the arriving packets that match, and tells nobody.
func (ns *namespace) drop(match string) {
	ns.t.Helper()
	ns.nft("table inet faults { chain input { type filter hook input priority 0; " + match + " drop; }; }")
}

func (ns *namespace) heal() {
	ns.t.Helper()
	ns.nft("flush ruleset")
}

// bridge makes br0, for plug.
func (ns *namespace) bridge() *namespace {
	ns.t.Helper()
	ns.ipBatch("link add br0 type bridge", "link set br0 up")
	return ns
}

// plug returns a new machine on the bridge.
func (ns *namespace) plug(ip string) *namespace {
	ns.t.Helper()
	machine := newNamespace(ns.t)
	machine.ip = ip
	ns.ports++
	ns.ipBatch(fmt.Sprintf("link add port%d type veth peer name eth0 netns %d", ns.ports, machine.thread),
		fmt.Sprintf("link set port%d master br0 up", ns.ports))
	machine.ipBatch("address add "+ip+"/24 dev eth0", "link set eth0 up")
	return machine
}

// plugBehindNAT returns a new machine on a network of its own, such as
// 192.168.1, whose router has the public address and forwards no port.
func (ns *namespace) plugBehindNAT(public, network string) *namespace {
	ns.t.Helper()
	router := ns.plug(public).bridge()
	router.ipBatch("address add " + network + ".1/24 dev br0")
	router.run("1", "tee", "/proc/sys/net/ipv4/ip_forward")
	router.nft(`table ip nat { chain out { type nat hook postrouting priority 100; oifname "eth0" masquerade; }; }`)
	machine := router.plug(network + ".2")
	machine.ipBatch("route add default via " + network + ".1")
	return machine
}

func (ns *namespace) readdress(ip string) {
	ns.t.Helper()
	ns.ipBatch("address del "+ns.ip+"/24 dev eth0", "address add "+ip+"/24 dev eth0")
	ns.ip = ip
}

func (ns *namespace) dial(ctx context.Context, network, address string) (conn net.Conn, err error) {
	if !ns.try(func() { conn, err = new(net.Dialer).DialContext(ctx, network, address) }) {
		return nil, net.ErrClosed
	}
	return conn, err
}

// everywhere is how a peer on a real network is told to listen.
var everywhere = []string{"--listen", "/ip4/0.0.0.0/tcp/0", "--listen", "/ip4/0.0.0.0/udp/0/quic-v1"}

// testbed is a cluster whose peers run in namespaces.
type testbed struct {
	*cluster
	machine map[*peer]*namespace
}

func newTestbed(t *testing.T) *testbed {
	return &testbed{cluster: &cluster{t: t}, machine: map[*peer]*namespace{}}
}

// startLAN starts peers that have all met, each on its own machine.
func startLAN(t *testing.T, size int) *testbed {
	t.Helper()
	n, hub := newTestbed(t), newNamespace(t).bridge()
	for i := range size {
		n.add(hub.plug(fmt.Sprint("10.0.0.", i+1)), everywhere...)
	}
	n.awaitMembership()
	return n
}

func (n *testbed) add(machine *namespace, flags ...string) *peer {
	n.t.Helper()
	p := newPeer(n.t, fmt.Sprint("p", len(n.peers)), filepath.Join(n.t.TempDir(), "peer"))
	p.client.Transport, p.enter = &http.Transport{DialContext: machine.dial}, machine.do
	flags = append([]string{"--name", p.name}, flags...)
	if len(n.peers) > 0 {
		flags = append(flags, "--join", n.peers[0].ticket())
	}
	n.peers, n.machine[p] = append(n.peers, p), machine
	n.launch(p, flags...)
	return p
}

// launch has the peer log its routes, for awaitRoute.
func (n *testbed) launch(p *peer, flags ...string) {
	n.t.Helper()
	n.machine[p].do(func() { p.launch(append(flags, "--log-level", "info")...) })
	p.awaitServing()
}

// cut drops what one peer sends to another, but not the reverse.
func (n *testbed) cut(from, to *peer) {
	n.t.Helper()
	n.machine[to].drop("ip saddr " + n.machine[from].ip)
}

func (n *testbed) heal() {
	n.t.Helper()
	for _, machine := range n.machine {
		machine.heal()
	}
}

// awaitRoute waits until each of two peers reaches the other in the given way.
func (n *testbed) awaitRoute(a, b *peer, relayed bool) {
	n.t.Helper()
	for from, to := range map[*peer]*peer{a: b, b: a} {
		eventually(n.t, func() error {
			now := false
			for line := range strings.Lines(from.output.String()) {
				if mentions(line, []string{"route changed", `"` + to.name + `"`}) {
					now = strings.Contains(line, "true")
				}
			}
			if now != relayed {
				return fmt.Errorf("%s reaches %s through a relay: %t", from, to, now)
			}
			return nil
		})
	}
}
