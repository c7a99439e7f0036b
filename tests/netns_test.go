//go:build netns && linux

// These tests put real networks between the peers. They need root, iproute2
// and nftables:
//
//	go test -tags netns -run TestNetns ./tests

package tests

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"
)

// timed logs how long something took. No outcome depends on it.
func timed(t *testing.T, what string, do func()) {
	t.Helper()
	began := time.Now()
	do()
	t.Logf("%s after %v", what, time.Since(began).Round(10*time.Millisecond))
}

func TestNetnsSplitAndHealing(t *testing.T) {
	t.Parallel()
	n := startLAN(t, 5)
	many, few := n.peers[:3], n.peers[3:]
	flow := n.startTraffic([]*peer{many[0]}, n.peers)
	for _, a := range many {
		for _, b := range few {
			n.cut(a, b)
			n.cut(b, a)
		}
	}
	many[0].awaitState(few[0], "suspect")
	few[1].awaitState(many[1], "suspect")
	flow.moveAgents(many[0], many[1])
	flow.awaitProgress(many...)

	n.heal()
	timed(t, "the minority was served", func() { flow.awaitProgress(few...) })
	n.awaitMembership()
	flow.moveAgents(many[1], few[0])
	flow.awaitProgress(n.peers...)
	flow.verify()
}

// throughAThird has traffic and agents cross a cut between two of three peers.
func throughAThird(t *testing.T, cut func(n *testbed, a, b *peer)) {
	t.Parallel()
	n := startLAN(t, 3)
	a, b := n.peers[1], n.peers[2]
	flow := n.startTraffic([]*peer{a}, n.peers)
	cut(n, a, b)
	timed(t, "relayed", func() { n.awaitRoute(a, b, true) })
	flow.awaitProgress(n.peers...)
	flow.moveAgents(a, b)
	flow.awaitProgress(n.peers...)

	n.heal()
	timed(t, "direct", func() { n.awaitRoute(a, b, false) })
	flow.moveAgents(b, a)
	flow.awaitProgress(n.peers...)
	flow.verify()
}

func TestNetnsOneWayCut(t *testing.T) { throughAThird(t, (*testbed).cut) }

func TestNetnsOnlyThroughAThird(t *testing.T) {
	throughAThird(t, func(n *testbed, a, b *peer) {
		n.cut(a, b)
		n.cut(b, a)
	})
}

func TestNetnsTenPercentLoss(t *testing.T) {
	t.Parallel()
	n := startLAN(t, 4)
	flow := n.startTraffic([]*peer{n.peers[0]}, n.peers)
	for _, machine := range n.machine {
		machine.drop(`iifname "eth0" numgen random mod 10 0`)
	}
	for i := range 2 * len(n.peers) {
		flow.moveAgents(n.peers[i%len(n.peers)], n.peers[(i+1)%len(n.peers)])
		flow.awaitProgress(n.peers...)
	}
	// Loss can make a peer suspect for a moment, and the check must reach all.
	n.heal()
	flow.verify()
}

func TestNetnsTwentyPeersBehindOneAddress(t *testing.T) {
	n, hub := newTestbed(t), newNamespace(t).bridge()
	public := n.add(hub.plug("10.0.0.1"), everywhere...)
	office := hub.plugBehindNAT("10.0.0.2", "192.168.1")
	for range 20 {
		n.add(office, everywhere...)
	}
	// Behind another NAT, this one reaches the twenty only through the public peer.
	home := n.add(hub.plugBehindNAT("10.0.0.3", "192.168.2"), everywhere...)
	for _, p := range except(n.peers, public, home) {
		n.awaitRoute(home, p, true)
	}
	n.awaitMembership()

	flow := n.startTraffic([]*peer{public}, n.peers)
	flow.moveAgents(public, n.peers[7], home)
	flow.awaitProgress(n.peers...)
	flow.verify()

	home.kill()
	timed(t, "a killed peer behind a relay was suspect", func() { n.peers[7].awaitState(home, "suspect") })
}

func TestNetnsAddressChange(t *testing.T) {
	t.Parallel()
	n := startLAN(t, 3)
	mover, others := n.peers[2], n.peers[:2]
	flow := n.startTraffic([]*peer{mover}, others)
	// A ticket is made from the roster, so it shows what its peer has learnt.
	awaitKnown := func(ip string) {
		eventually(t, func() error {
			if addrs := ticketAddrs(t, others[0], mover); !slices.ContainsFunc(addrs, func(a string) bool { return strings.Contains(a, ip) }) {
				return fmt.Errorf("%s has %v for %s", others[0], addrs, mover)
			}
			return nil
		})
	}

	n.machine[mover].readdress("10.0.0.50")
	timed(t, "served at the new address", func() { flow.awaitProgress(others...) })
	awaitKnown("10.0.0.50")

	mover.kill()
	n.machine[mover].readdress("10.0.0.60")
	n.launch(mover)
	timed(t, "served after the restart", func() { flow.awaitProgress(others...) })
	awaitKnown("10.0.0.60")
	flow.verify()
}

func TestNetnsIPv6(t *testing.T) {
	t.Parallel()
	n, machine := newTestbed(t), newNamespace(t)
	const tcp, quic = "/ip6/::1/tcp/0", "/ip6/::1/udp/0/quic-v1"
	first := n.add(machine, "--listen", tcp, "--listen", quic)
	n.add(machine, "--listen", tcp)
	n.add(machine, "--listen", quic)
	n.add(machine, "--listen", "/ip6/::/tcp/0")
	n.awaitMembership()
	flow := n.startTraffic([]*peer{first}, n.peers)
	flow.moveAgents(n.peers...)
	flow.awaitProgress(n.peers...)
	flow.verify()
}
