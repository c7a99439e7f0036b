package transport

import (
	"maps"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"
)

// In a large cluster a peer's neighbours are, in each direction around the ring
// of IDs, the nearest ringNeighbours live members and those at the distances in
// chords, which keep gossip's paths short.
const ringNeighbours = 2

var chords = [...]int{8, 64}

// neighbours returns the members to which self keeps a link without traffic.
// Suspects on the way to a live neighbour are included, so that someone notices
// their return; meshLimit bounds that walk.
func neighbours(ring []peer.ID, self peer.ID, meshLimit int, alive func(peer.ID) bool) map[peer.ID]bool {
	chosen := make(map[peer.ID]bool)
	n := len(ring)
	if n <= meshLimit {
		for _, id := range ring {
			chosen[id] = true
		}
	} else {
		position, _ := slices.BinarySearch(ring, self)
		for _, direction := range [...]int{1, -1} {
			at := func(distance int) peer.ID { return ring[(position+direction*distance+n)%n] }
			for distance, live := 1, 0; live < ringNeighbours && distance <= meshLimit/2; distance++ {
				chosen[at(distance)] = true
				if alive(at(distance)) {
					live++
				}
			}
			for _, distance := range chords {
				if distance <= n/2 {
					chosen[at(distance)] = true
				}
			}
		}
	}
	delete(chosen, self)
	return chosen
}

func (t *Transport) pinNeighbours() {
	t.pinning.Lock()
	defer t.pinning.Unlock()
	pinned := neighbours(t.roster.Load().ring, t.id, t.meshLimit, t.Alive)
	for id, l := range t.allLinks() {
		l.setPinned(pinned[id])
	}
}

// spreadToUnlinked gossips what a link has shown us, for the members that have
// no such link. In a full mesh there are none.
func (t *Transport) spreadToUnlinked(r rumour) {
	if len(t.roster.Load().ring) > t.meshLimit {
		t.gossip.spread(r)
	}
}

func (t *Transport) spreadVerdict(id peer.ID, alive bool) {
	t.spreadToUnlinked(rumour{Verdict: &verdict{ID: id, Alive: alive}})
}

func (t *Transport) hearVerdict(v verdict) {
	if l := t.link(v.ID); l != nil {
		l.takeVerdict(v.Alive)
	} else if v.ID == t.id && !v.Alive {
		t.spreadVerdict(t.id, true)
	}
}

// supervise is the clock of all links. It never waits for the network or for
// the handler.
func (t *Transport) supervise() {
	for range t.everyHeartbeat {
		for _, l := range t.allLinks() {
			l.tick()
		}
		t.pinNeighbours()
		ours := t.circuits.swarm.Conns()
		if t.ownsHost {
			ours = append(ours, t.host.Network().Conns()...)
		}
		t.closeConns(t.tracker.tick(ours, t.timing.ticks(t.timing.Dial), t.roster.Load())...)
	}
}

// allLinks returns a map that is never changed, so Send takes no lock to read it.
func (t *Transport) allLinks() map[peer.ID]*link { return *t.links.Load() }

// link returns nil for ourselves and for a peer that was never a member.
func (t *Transport) link(id peer.ID) *link { return t.allLinks()[id] }

// addLinks gives each member of r a link. The caller holds t.amending.
func (t *Transport) addLinks(r *roster) {
	links := maps.Clone(t.allLinks())
	for _, id := range r.ring {
		if links[id] == nil && id != t.id {
			links[id] = newLink(t, id)
		}
	}
	t.links.Store(&links)
}
