package transport

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
)

func TestNeighboursAreFewMutualAndCloseToAll(t *testing.T) {
	ring := make([]peer.ID, 1000)
	for i := range ring {
		ring[i] = peer.ID(fmt.Sprintf("%04d", i))
	}
	allAlive := func(peer.ID) bool { return true }
	of := func(id peer.ID) map[peer.ID]bool { return neighbours(ring, id, fullMeshLimit, allAlive) }

	hops := map[peer.ID]int{ring[0]: 0}
	for queue := ring[:1:1]; len(queue) > 0; queue = queue[1:] {
		near := of(queue[0])
		if len(near) != 8 || hops[queue[0]] > 16 {
			t.Fatalf("%d neighbours, %d hops away", len(near), hops[queue[0]])
		}
		for id := range near {
			if !of(id)[queue[0]] {
				t.Fatalf("%q and %q disagree about being neighbours", string(id), string(queue[0]))
			}
			if _, seen := hops[id]; !seen {
				hops[id], queue = hops[queue[0]]+1, append(queue, id)
			}
		}
	}
	if len(hops) != len(ring) {
		t.Errorf("only %d members are connected", len(hops))
	}
	if n := len(neighbours(ring[:fullMeshLimit], ring[0], fullMeshLimit, allAlive)); n != fullMeshLimit-1 {
		t.Errorf("a small cluster has %d neighbours, want a full mesh", n)
	}
	past := neighbours(ring, ring[0], fullMeshLimit, func(id peer.ID) bool { return id > ring[3] })
	if !past[ring[1]] || !past[ring[5]] || past[ring[6]] {
		t.Error("the walk must include suspects and stop after two live members")
	}
	if n := len(neighbours(ring, ring[0], fullMeshLimit, func(peer.ID) bool { return false })); n > fullMeshLimit+2 {
		t.Errorf("%d neighbours when all are down", n)
	}
}

// It runs alone: the handshakes of ten peers would starve other tests' dials.
func TestLargeClusterLinksOnDemandAndSpreadsVerdicts(t *testing.T) {
	large := func(p *testPeer) {
		p.config.meshLimit = 6
		p.config.Timing = LAN()
		p.config.Timing.Dial, p.config.Timing.Idle = 2*time.Second, 2500*time.Millisecond
	}
	peers := []*testPeer{start(t, founding("p0"), large)}
	for i := 1; i < 10; i++ {
		peers = append(peers, start(t, joining(fmt.Sprint("p", i), peers[0]), large))
	}
	converged(t, len(peers), peers...)
	slices.SortFunc(peers, func(a, b *testPeer) int { return slices.Compare([]byte(a.id), []byte(b.id)) })
	near, far := peers[0], peers[5]
	onlyNeighbours := func() bool { return len(near.host.Network().Peers()) == 2*ringNeighbours }
	eventually(t, "idle connections are closed", onlyNeighbours)
	near.tell(t, "around the ring", peers[1:]...)

	far.shut(t)
	near.awaitLink(t, far.id, false)
	far = start(t, restarting(far), large)
	near.awaitLink(t, far.id, true)
	eventually(t, "the new address is known", func() bool { return near.member(far.id).equal(far.Self()) })

	near.reach(t, far, "on demand")
	eventually(t, "the link closes again", onlyNeighbours)
	if !near.Alive(far.id) {
		t.Error("closing an idle link made the peer suspect")
	}

	// A wrong verdict whose correction is lost is checked in the end.
	l := near.link(far.id)
	l.takeVerdict(false)
	if near.Alive(far.id) {
		t.Error("a verdict on an unlinked peer was ignored")
	}
	near.awaitLink(t, far.id, true)
}

func TestGossipSurvivesTheLossOfOneStream(t *testing.T) {
	t.Parallel()
	a, b := pair(t, noTimeouts)
	for i := range 6 { // more often than gossipsub retries by itself
		a.tell(t, fmt.Sprint("round ", i), b)
		if err := a.gossip.host.streamTo(b.id).Reset(); err != nil {
			t.Fatal(err)
		}
	}
	a.tell(t, "at last", b)
}
