package transport

import (
	"slices"
	"sync"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
)

const protectionTag = "fpnode"

// doorman knows with which peers we have business: a session, a dial, or a
// stream that is past its hello. One rule then gets rid of outsiders and of
// idle members alike: a connection without business is closed.
type doorman struct {
	host host.Host

	mu     sync.Mutex
	holds  map[peer.ID]int
	unused map[network.Conn]int // ticks without business
}

func newDoorman(h host.Host) *doorman {
	return &doorman{host: h, holds: make(map[peer.ID]int)}
}

// hold keeps the connections to a peer open until release is called. On the
// program's own host, that means shielding them from its connection manager.
func (d *doorman) hold(id peer.ID) (release func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.holds[id]++; d.holds[id] == 1 {
		d.host.ConnManager().Protect(id, protectionTag)
	}
	return func() {
		d.mu.Lock()
		defer d.mu.Unlock()
		if d.holds[id]--; d.holds[id] == 0 {
			delete(d.holds, id)
			d.host.ConnManager().Unprotect(id, protectionTag)
		}
	}
}

// tick returns those of conns to close: those unused for more than grace
// ticks, and the oldest strangers if there are too many.
func (d *doorman) tick(conns []network.Conn, grace int, members *roster) (unwanted []network.Conn) {
	d.mu.Lock()
	defer d.mu.Unlock()
	unused := make(map[network.Conn]int)
	var strangers []network.Conn
	for _, conn := range conns {
		id := conn.RemotePeer()
		if d.holds[id] > 0 {
			continue
		}
		if unused[conn] = d.unused[conn] + 1; unused[conn] > grace {
			unwanted = append(unwanted, conn)
		} else if !members.has(id) {
			strangers = append(strangers, conn)
		}
	}
	d.unused = unused
	slices.SortFunc(strangers, func(a, b network.Conn) int { return a.Stat().Opened.Compare(b.Stat().Opened) })
	return append(unwanted, strangers[:max(0, len(strangers)-maxStrangers)]...)
}

// hangUp closes connections in the background, since closing one whose other
// end is silent can take a while.
func (t *Transport) hangUp(conns ...network.Conn) {
	for _, conn := range conns {
		t.tasks.spawn(func() { _ = conn.Close() })
	}
}
