package transport

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/client"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
)

// forward is a port that leads to a peer. Until it is opened, it hangs up on every caller.
type forward struct {
	addr   ma.Multiaddr
	target atomic.Pointer[ma.Multiaddr]
	// Raising era silences the connections that exist, as a NAT does that forgets them.
	era atomic.Int32
}

func newForward(t *testing.T) *forward {
	return forwardFrom(t, must(manet.Listen(ma.StringCast(anyTCP))))
}

func forwardFrom(t *testing.T, listener manet.Listener) *forward {
	f := &forward{addr: listener.Multiaddr()}
	pipe := func(to, from net.Conn) {
		defer func() { _ = to.Close() }()
		era, buf := f.era.Load(), make([]byte, readSize)
		for n, err := from.Read(buf); err == nil; n, err = from.Read(buf) {
			if f.era.Load() == era {
				_, _ = to.Write(buf[:n]) // the other direction meets the error too
			}
		}
		if f.era.Load() != era {
			<-t.Context().Done()
		}
	}
	go func() {
		for in, err := listener.Accept(); err == nil; in, err = listener.Accept() {
			if out, err := f.dial(); err == nil {
				go pipe(in, out)
				go pipe(out, in)
			} else {
				_ = in.Close()
			}
		}
	}()
	t.Cleanup(func() { _ = listener.Close() })
	return f
}

func (f *forward) dial() (net.Conn, error) {
	if target := f.target.Load(); target != nil {
		return manet.Dial(*target)
	}
	return nil, errRefused
}

func (f *forward) openTo(p *testPeer) { f.target.Store(&p.ListenAddrs()[0]) }

// behind makes the forward the only way in.
func behind(f *forward) option {
	return func(p *testPeer) {
		listening(anyTCP)(p)
		p.config.Advertise = []ma.Multiaddr{f.addr}
	}
}

func awaitRoute(t *testing.T, a, b *testPeer, want route) {
	t.Helper()
	eventually(t, "both ends have the route", func() bool {
		there, back := a.link(b.id), b.link(a.id)
		return there != nil && back != nil && !slices.ContainsFunc([]*session{there.currentSession(), back.currentSession()},
			func(s *session) bool { return s == nil || s.route != want })
	})
}

// hiddenPair returns two members that cannot dial each other.
func hiddenPair(t *testing.T, relay *testPeer, options ...option) (a, b *testPeer) {
	a = start(t, joining("a", relay), append(options, behind(newForward(t)))...)
	b = start(t, joining("b", relay), append(options, behind(newForward(t)))...)
	awaitRoute(t, a, b, relayedRoute)
	return a, b
}

func TestRelayCarriesMoreThanLibp2pAllowsByDefault(t *testing.T) {
	onBothHosts(t, func(t *testing.T, relay *testPeer) {
		a := start(t, joining("x", relay), behind(newForward(t)), noTimeouts)
		b := start(t, joining("y", relay), behind(newForward(t)), noTimeouts)
		awaitRoute(t, a, b, relayedRoute)
		large := bytes.Repeat([]byte("relay"), 1<<20)
		if reply, err := a.Request(t.Context(), b.id, large); err != nil || !bytes.Equal(reply, large) {
			t.Fatalf("%d bytes came back: %v", len(reply), err)
		}
		if a.link(b.id).currentSession().conn.Stat().Limited || !a.Relayed(b.id) || a.Relayed(relay.id) {
			t.Error("the circuit has limits, or is not reported")
		}
		b.reach(t, a, "and back")
		if len(relay.received()) > 0 {
			t.Errorf("the relay was handed %q", relay.received())
		}
	})
}

func TestRelayedPairGoesDirectWhenItCan(t *testing.T) {
	t.Parallel()
	relay, way := start(t, founding("r")), newForward(t)
	a := start(t, joining("a", relay), behind(way))
	b := start(t, joining("b", relay), behind(newForward(t)))
	awaitRoute(t, a, b, relayedRoute)
	way.openTo(a)
	awaitRoute(t, a, b, directRoute)
	eventually(t, "no circuit is left", func() bool { return len(a.circuits.swarm.Conns())+len(b.circuits.swarm.Conns()) == 0 })
	relay.shut(t)
	a.reach(t, b, "without the relay")
}

func TestAnotherRelayTakesOver(t *testing.T) {
	t.Parallel()
	first := start(t, founding("r1"))
	a, b := hiddenPair(t, first)
	start(t, joining("r2", first))
	first.shut(t)
	a.reach(t, b, "through the second")
	b.reach(t, a, "and back")
}

func TestDeathBehindARelayIsNoticedWithoutATimeout(t *testing.T) {
	t.Parallel()
	a, b := hiddenPair(t, start(t, founding("r"), noTimeouts), noTimeouts)
	b.shut(t)
	a.awaitLink(t, b.id, false)
	b = start(t, restarting(b), behind(newForward(t)), noTimeouts)
	a.reach(t, b, "restarted")
}

func TestLeaveReachesMembersBehindARelay(t *testing.T) {
	t.Parallel()
	relay := start(t, founding("r"), noTimeouts)
	a, b := hiddenPair(t, relay, noTimeouts)
	if err := a.Leave(t.Context()); err != nil || !b.member(a.id).Left || !relay.member(a.id).Left {
		t.Errorf("leave: %v; stored %+v and %+v", err, b.member(a.id), relay.member(a.id))
	}
}

func TestLargeClusterRelaysOnDemand(t *testing.T) {
	t.Parallel()
	large := func(p *testPeer) { p.config.meshLimit = 6 }
	peers := []*testPeer{start(t, founding("r"), large)}
	for i := range 7 {
		peers = append(peers, start(t, joining(fmt.Sprint("p", i), peers[0]), large))
	}
	a, b := start(t, joining("a", peers[0]), large, behind(newForward(t))), start(t, joining("b", peers[0]), large, behind(newForward(t)))
	converged(t, 10, append(peers, a, b)...)
	a.reach(t, b, "through one of its neighbours")
}

// TestOutsiderCanUseNoProtocol covers our own IDs for the relay's protocols.
func TestOutsiderFindsNoStandardRelay(t *testing.T) {
	t.Parallel()
	a := start(t, founding("a"))
	if _, err := client.Reserve(t.Context(), plainHost(t), a.addrInfo()); err == nil {
		t.Error("an outsider has a reservation")
	}
	for _, id := range a.host.Mux().Protocols() {
		if strings.Contains(string(id), "circuit") {
			t.Errorf("%s is served", id)
		}
	}
	holder := plainHost(t)
	for _, id := range relayProtocols {
		s := rawStream(t, holder, a, id)
		_ = offerHello(s, a.clusterKey(), holder.ID(), a.id) // the reset may overtake its answer
		if answer, err := io.ReadAll(s); len(answer) > 0 || !errors.Is(err, network.ErrReset) {
			t.Errorf("%s answered one who has the secret but is no member: %q, %v", id, answer, err)
		}
	}
}

func TestSilentRelayLosesItsPlaceInFront(t *testing.T) {
	t.Parallel()
	brisk := func(p *testPeer) {
		noTimeouts(p)
		p.config.Timing.Dial = 2 * time.Second
	}
	first := start(t, founding("r1"), noTimeouts)
	a, b := hiddenPair(t, first, brisk)
	start(t, joining("r2", first), noTimeouts)
	first.host.SetStreamHandler(hopProtocol, func(s network.Stream) {
		if answerHello(s, first.clusterKey(), first.id, s.Conn().RemotePeer()) == nil {
			_, _ = io.Copy(io.Discard, s)
		}
		_ = s.Reset()
	})
	for _, pair := range [][2]*testPeer{{a, b}, {b, a}} {
		l := pair[0].link(pair[1].id)
		l.mu.Lock()
		l.lastRelay = first.id
		l.mu.Unlock()
	}
	a.closeConns(a.connsTo(b.id)...)
	eventually(t, "the circuit leads through the other relay", func() bool {
		s := a.link(b.id).currentSession()
		return s != nil && !strings.Contains(s.conn.RemoteMultiaddr().String(), first.id.String())
	})
}

func TestGossipCrossesACircuit(t *testing.T) {
	t.Parallel()
	relay := start(t, founding("r"))
	// So that it cannot pass announcements on itself.
	relay.host.RemoveStreamHandler(gossipProtocol)
	a, b := hiddenPair(t, relay)
	a.tell(t, "there", b)
	b.tell(t, "and back", a)
}
