package transport

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/peerstore"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/fpnode/fpnode/internal/wait"
)

var errManyAddrs = errors.New("the peer has more addresses than are dialled at once")

// dialEveryAddr sees that silent addresses hide no good one. libp2p dials only a few
// of a peer's at a time, and a silent one keeps its place to the end. So a dial that
// hangs, with more addresses than that, is made again in turns.
func (t *Transport) dialEveryAddr(ctx context.Context, to peer.AddrInfo) (network.Conn, error) {
	// The peerstore forgets addresses.
	t.host.Peerstore().AddAddrs(to.ID, to.Addrs, peerstore.TempAddrTTL)
	atOnce, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	t.tasks.spawn(func() {
		for wait.Sleep(atOnce, t.timing.Heartbeat) {
			if len(t.resolvedAddrs(to)) > addrsAtOnce {
				stop(errManyAddrs)
			}
		}
	})
	conn, err := t.dialFor(atOnce, to.ID, t.timing.Dial)
	if errors.Is(err, errManyAddrs) {
		return t.dialInTurns(ctx, to)
	}
	return conn, err
}

// resolvedAddrs has no names: a dial has put their addresses in the peerstore.
func (t *Transport) resolvedAddrs(to peer.AddrInfo) []ma.Multiaddr {
	return slices.DeleteFunc(ma.Unique(slices.Concat(to.Addrs, t.host.Peerstore().Addrs(to.ID))), isName)
}

func isName(addr ma.Multiaddr) bool {
	return len(addr) > 0 && slices.Contains([]int{ma.P_DNS, ma.P_DNS4, ma.P_DNS6, ma.P_DNSADDR}, addr[0].Code())
}

// dialInTurns gives each address Timing.Dial in all. The turns start short, so that all
// are soon tried, and double, so that a slow one can answer.
func (t *Transport) dialInTurns(ctx context.Context, to peer.AddrInfo) (conn network.Conn, err error) {
	// A swarm dials whatever its peerstore has.
	book := t.host.Peerstore()
	defer book.AddAddrs(to.ID, book.Addrs(to.ID), peerstore.TempAddrTTL)

	groups := t.ranker.groups(t.resolvedAddrs(to))
	for turn, left := t.timing.Heartbeat, t.timing.Dial; left > 0; turn, left = 2*turn, left-turn {
		var silent [][]ma.Multiaddr
		for _, group := range groups {
			book.ClearAddrs(to.ID)
			book.AddAddrs(to.ID, group, peerstore.TempAddrTTL)
			conn, err = t.dialFor(ctx, to.ID, min(turn, left))
			if err == nil || ctx.Err() != nil {
				return conn, err
			}
			if errors.Is(err, errDialTimedOut) {
				silent = append(silent, group)
			}
		}
		groups = silent
	}
	return nil, err
}

// dialFor dials the addresses that are in the peerstore.
func (t *Transport) dialFor(ctx context.Context, id peer.ID, most time.Duration) (network.Conn, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, most, errDialTimedOut)
	defer cancel()
	// libp2p's backoff runs to minutes.
	if s, ok := t.host.Network().(*swarm.Swarm); ok {
		s.Backoff().Clear(id)
	}
	conn, err := t.host.Network().DialPeer(network.WithDialPeerTimeout(ctx, t.timing.beyondDial()), id)
	switch {
	case err != nil && ctx.Err() != nil:
		return nil, context.Cause(ctx)
	case err == nil && conn.Stat().Direction == network.DirOutbound:
		t.ranker.prefer(id, conn.RemoteMultiaddr())
	}
	return conn, err
}
