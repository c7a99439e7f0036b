package transport

import (
	"context"
	"errors"
	"net"
	"os"
	"reflect"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
)

// silentPorts are sorted, as records and dials have them. The kernel accepts at each,
// and nobody answers.
func silentPorts(t *testing.T, count int) (listeners []manet.Listener) {
	for range count {
		listener := must(manet.Listen(ma.StringCast(anyTCP)))
		t.Cleanup(func() { _ = listener.Close() })
		listeners = append(listeners, listener)
	}
	slices.SortFunc(listeners, func(a, b manet.Listener) int { return a.Multiaddr().Compare(b.Multiaddr()) })
	return listeners
}

// startBehindSilence returns a peer of whose addresses only the last is good.
func startBehindSilence(t *testing.T, silent int) *testPeer {
	ports := silentPorts(t, silent+1)
	a := start(t, founding("a"), listening(anyTCP), noTimeouts, func(p *testPeer) {
		for _, port := range ports {
			p.config.Advertise = append(p.config.Advertise, port.Multiaddr())
		}
	})
	forwardFrom(t, ports[silent]).openTo(a)
	return a
}

func TestSilentAddressesHideNoGoodOne(t *testing.T) {
	t.Parallel()
	// As many as a host has with all the bridges that Docker can make.
	a := startBehindSilence(t, 31)
	b := start(t, joining("b", a), behind(newForward(t)), noTimeouts)
	b.reach(t, a, "with a ticket")

	b.shut(t)
	b = start(t, restarting(b), behind(newForward(t)), noTimeouts)
	b.reach(t, a, "as a member")

	c := start(t, joining("c", a), behind(newForward(t)), noTimeouts)
	c.reach(t, b, "with it as the relay")

	d := start(t, joining("d", a), onHost(plainHost(t)), noTimeouts)
	d.reach(t, a, "from a program's host")
}

// When a dial is given up, libp2p drops all that are queued for that peer, and may do so late.
func TestNoTurnQueuesBehindTheOneBefore(t *testing.T) {
	var addrs []ma.Multiaddr
	for _, port := range silentPorts(t, 31) {
		addrs = append(addrs, port.Multiaddr())
	}
	groups := newDialRanker().groups(addrs)
	for i, group := range groups {
		if both := len(group) + len(groups[(i+1)%len(groups)]); both > swarm.DefaultPerPeerRateLimit {
			t.Errorf("turn %d and the next dial %d addresses", i, both)
		}
	}
}

func TestAddressesBehindNamesTakeTurnsToo(t *testing.T) {
	t.Parallel()
	to := startBehindSilence(t, addrsAtOnce).addrInfo()
	for i, addr := range to.Addrs {
		to.Addrs[i] = slices.Concat(ma.StringCast("/dns4/localhost"), addr[1:])
	}
	must(start(t, founding("b"), noTimeouts).dial(t.Context(), to, nil, func(context.Context) {}))
}

func TestDialInTurnsEndsWhenAllAreSilent(t *testing.T) {
	t.Parallel()
	to := peer.AddrInfo{ID: newID()}
	for _, port := range silentPorts(t, addrsAtOnce+1) {
		to.Addrs = append(to.Addrs, port.Multiaddr())
	}
	a := start(t, founding("a"), noTimeouts, func(p *testPeer) {
		p.config.Timing.Heartbeat, p.config.Timing.Dial = 20*time.Millisecond, 200*time.Millisecond
	})
	if _, err := a.dial(t.Context(), to, nil, func(context.Context) {}); !errors.Is(err, errDialTimedOut) {
		t.Errorf("got %v", err)
	}
}

func TestLastGoodAddressGoesFirst(t *testing.T) {
	t.Parallel()
	a := startBehindSilence(t, addrsAtOnce)
	b := start(t, joining("b", a), behind(newForward(t)), noTimeouts)
	good := a.Self().Addrs[addrsAtOnce]
	overTCP, overQUIC := a.Self().Addrs[0], ma.StringCast(anyQUIC)
	got, want := b.ranker.groups([]ma.Multiaddr{overQUIC, overTCP, good}), [][]ma.Multiaddr{{good}, {overTCP}, {overQUIC}}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("the order is %v, want %v", got, want)
	}
}

func TestPeerLastReachedOverQUICIsDialledOverTCPWhenItCanBe(t *testing.T) {
	t.Parallel()
	a := start(t, founding("a"), noTimeouts)
	// The probe that finds TCP has half of this.
	c := start(t, founding("c"), noTimeouts, func(p *testPeer) { p.config.Timing.Heartbeat = time.Minute })
	c.ranker.prefer(a.id, a.Self().Addrs[1])
	if conn := must(c.dial(t.Context(), a.addrInfo(), nil, func(context.Context) {})); !isTCP(conn.RemoteMultiaddr()) {
		t.Errorf("the connection is to %v", conn.RemoteMultiaddr())
	}
}

func TestDialLastsAsLongAsItsTimingSays(t *testing.T) {
	overBoth(t, func(t *testing.T, over option) {
		a := start(t, founding("a"), over)
		to := a.addrInfo()
		if isTCP(to.Addrs[0]) {
			to.Addrs[0] = silentPorts(t, 1)[0].Multiaddr()
		} else {
			socket := must(manet.ListenPacket(ma.StringCast("/ip4/127.0.0.1/udp/0")))
			t.Cleanup(func() { _ = socket.Close() })
			to.Addrs = []ma.Multiaddr{slices.Concat(socket.LocalMultiaddr(), to.Addrs[0][2:])}
		}
		// Just past the 5 s of libp2p and quic-go.
		b := start(t, founding("b"), noTimeouts, func(p *testPeer) { p.config.Timing.Dial = 6 * time.Second })
		if _, err := b.dial(t.Context(), to, nil, func(context.Context) {}); !errors.Is(err, errDialTimedOut) {
			t.Errorf("the dial ended early: %v", err)
		}
	})
}

func TestRefusalIsKnownOnEverySystem(t *testing.T) {
	for errno, want := range map[syscall.Errno]bool{syscall.ECONNREFUSED: true, 10061: true, syscall.ETIMEDOUT: false} {
		if got := isRefusal(&net.OpError{Op: "dial", Err: os.NewSyscallError("connectex", errno)}); got != want {
			t.Errorf("error %d counts as a refusal: %v", errno, got)
		}
	}
}
