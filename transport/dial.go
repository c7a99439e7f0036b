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
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/fpnode/fpnode/internal/wait"
)

var (
	errRefused      = errors.New("connection refused")
	errDialTimedOut = errors.New("no answer to the dial")
	errNoTCP        = errors.New("no TCP address")
)

// dial returns a connection to a peer, which may be one that exists.
//
// A dial to a dead process is refused at once on TCP, but libp2p reports that
// only after QUIC has timed out as well. So when a dial is slow, dial probes
// the peer's TCP ports itself, and if they refuse it calls refused while the
// dial goes on. lastIP, if known, is where the peer last answered.
func (t *Transport) dial(ctx context.Context, to peer.AddrInfo, lastIP net.IP, refused func(context.Context)) (network.Conn, error) {
	ctx, cancel := context.WithCancel(ctx)
	var probe sync.WaitGroup
	defer probe.Wait()
	defer cancel()
	probe.Go(func() {
		if wait.Sleep(ctx, t.timing.Heartbeat/5) && errors.Is(probeTCP(ctx, to.Addrs, lastIP), errRefused) {
			refused(ctx)
		}
	})

	began := time.Now()
	conn, err := t.dialEveryAddr(ctx, to)
	if err == nil && t.ownsHost && conn.Stat().Opened.After(began) && t.missedTCP(ctx, conn, to.Addrs) {
		_ = conn.Close()
		t.ranker.prefer(to.ID, nil)
		conn, err = t.dialEveryAddr(ctx, to)
	}
	return conn, err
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
	return probeTCP(ctx, addrs, remoteIP(conn)) == nil
}

// probeTCP tries the TCP addresses among addrs, but no IP other than ip if that is
// given. It returns nil if one accepts, and errRefused if all refuse.
func probeTCP(ctx context.Context, addrs []ma.Multiaddr, ip net.IP) error {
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
		if !isRefusal(err) {
			return err
		}
		result = errRefused
	}
	return result
}

func isRefusal(err error) bool {
	// On Windows, syscall.ECONNREFUSED is a number that Go made up. No other system has Winsock's.
	const wsaeconnrefused = syscall.Errno(10061)
	return errors.Is(err, syscall.ECONNREFUSED) || errors.Is(err, wsaeconnrefused)
}

// remoteIP returns nil for a connection that is not over IP.
func remoteIP(conn network.Conn) net.IP {
	ip, _ := manet.ToIP(conn.RemoteMultiaddr())
	return ip
}
