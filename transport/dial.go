package transport

import (
	"context"
	"errors"
	"net"
	"sync"
	"syscall"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/peerstore"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
)

var (
	errRefused      = errors.New("connection refused")
	errDialTimedOut = errors.New("no answer to the dial")
	errNoTCP        = errors.New("no TCP address")
)

// dial returns a connection to a peer, which may be one that exists.
//
// A dial to a dead process is refused at once on TCP, but libp2p reports that
// only after QUIC has timed out as well. So when a dial is slow, dial knocks on
// the peer's TCP ports itself, and if they refuse it calls refused while the
// dial goes on. lastIP, if known, is where the peer last answered.
func (t *Transport) dial(ctx context.Context, to peer.AddrInfo, lastIP net.IP, refused func(context.Context)) (network.Conn, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, t.timing.Dial, errDialTimedOut)
	var probe sync.WaitGroup
	defer probe.Wait()
	defer cancel()
	probe.Go(func() {
		if sleep(ctx, t.timing.Heartbeat/5) && errors.Is(knock(ctx, to.Addrs, lastIP), errRefused) {
			refused(ctx)
		}
	})

	began := time.Now()
	conn, err := t.dialOnce(ctx, to)
	if err == nil && t.ownsHost && conn.Stat().Opened.After(began) && t.missedTCP(ctx, conn, to.Addrs) {
		_ = conn.Close()
		conn, err = t.dialOnce(ctx, to)
	}
	if err != nil && ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	return conn, err
}

func (t *Transport) dialOnce(ctx context.Context, to peer.AddrInfo) (network.Conn, error) {
	// The peerstore forgets addresses, and libp2p's backoff runs to minutes.
	t.host.Peerstore().AddAddrs(to.ID, to.Addrs, peerstore.TempAddrTTL)
	if s, ok := t.host.Network().(*swarm.Swarm); ok {
		s.Backoff().Clear(to.ID)
	}
	return t.host.Network().DialPeer(ctx, to.ID)
}

// missedTCP reports whether we dialled conn over QUIC although TCP works now.
// That happens when a peer starts while our QUIC dial is still retrying, and
// would leave the pair on the slower transport for good.
func (t *Transport) missedTCP(ctx context.Context, conn network.Conn, addrs []ma.Multiaddr) bool {
	if conn.Stat().Direction != network.DirOutbound || isTCP(conn.RemoteMultiaddr()) {
		return false
	}
	ctx, cancel := context.WithTimeout(ctx, t.timing.Heartbeat/2)
	defer cancel()
	return knock(ctx, addrs, remoteIP(conn)) == nil
}

// knock tries the TCP addresses among addrs, but no IP other than ip if that is
// given. It returns nil if one accepts, and errRefused if all refuse.
func knock(ctx context.Context, addrs []ma.Multiaddr, ip net.IP) error {
	result := errNoTCP
	for _, addr := range addrs {
		family, address, err := manet.DialArgs(addr)
		at, _ := manet.ToIP(addr) // nil for a DNS name
		if err != nil || !isTCP(addr) || ip != nil && at != nil && !ip.Equal(at) {
			continue
		}
		conn, err := new(net.Dialer).DialContext(ctx, family, address)
		if err == nil {
			return conn.Close()
		}
		if !errors.Is(err, syscall.ECONNREFUSED) {
			return err
		}
		result = errRefused
	}
	return result
}

// remoteIP returns nil for a connection that is not over IP.
func remoteIP(conn network.Conn) net.IP {
	ip, _ := manet.ToIP(conn.RemoteMultiaddr())
	return ip
}
