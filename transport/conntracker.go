package transport

import (
	"slices"
	"sync"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
)

const protectionTag = "fpnode"

// connTracker knows which peers' connections are in use: by a session, a dial, or
// a stream that is past its hello. One rule then gets rid of outsiders and of idle
// members alike: a connection that is not in use is closed.
type connTracker struct {
	host host.Host

	mu     sync.Mutex
	holds  map[peer.ID]int
	unused map[network.Conn]int // ticks since its last use
}

func newConnTracker(h host.Host) *connTracker {
	return &connTracker{host: h, holds: make(map[peer.ID]int)}
}

// hold keeps the connections to a peer open until release is called. On the
// program's own host, that means shielding them from its connection manager.
func (c *connTracker) hold(id peer.ID) (release func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.holds[id]++; c.holds[id] == 1 {
		c.host.ConnManager().Protect(id, protectionTag)
	}
	return func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.holds[id]--; c.holds[id] == 0 {
			delete(c.holds, id)
			c.host.ConnManager().Unprotect(id, protectionTag)
		}
	}
}

// tick returns those of conns to close: those unused for more than grace
// ticks, and the oldest strangers if there are too many.
func (c *connTracker) tick(conns []network.Conn, grace int, members *roster) (unwanted []network.Conn) {
	c.mu.Lock()
	defer c.mu.Unlock()
	unused := make(map[network.Conn]int)
	var strangers []network.Conn
	for _, conn := range conns {
		id := conn.RemotePeer()
		if c.holds[id] > 0 {
			continue
		}
		if unused[conn] = c.unused[conn] + 1; unused[conn] > grace {
			unwanted = append(unwanted, conn)
		} else if !members.has(id) {
			strangers = append(strangers, conn)
		}
	}
	c.unused = unused
	slices.SortFunc(strangers, func(a, b network.Conn) int { return a.Stat().Opened.Compare(b.Stat().Opened) })
	return append(unwanted, strangers[:max(0, len(strangers)-maxStrangers)]...)
}

// closeConns closes connections in the background, since closing one whose other
// end is silent can take a while.
func (t *Transport) closeConns(conns ...network.Conn) {
	for _, conn := range conns {
		t.tasks.spawn(func() { _ = conn.Close() })
	}
}
