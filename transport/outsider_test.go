package transport

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"io"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	ma "github.com/multiformats/go-multiaddr"
)

// onBothHosts runs a test with a member on a host of ours and on a program's.
func onBothHosts(t *testing.T, test func(t *testing.T, member *testPeer)) {
	t.Parallel()
	t.Run("our host", func(t *testing.T) {
		t.Parallel()
		test(t, start(t, founding("a"), noTimeouts))
	})
	t.Run("program's host", func(t *testing.T) {
		t.Parallel()
		test(t, start(t, founding("a"), noTimeouts, onHost(plainHost(t))))
	})
}

func rawStream(t *testing.T, from host.Host, to *testPeer, id protocol.ID) network.Stream {
	t.Helper()
	if err := from.Connect(t.Context(), to.addrInfo()); err != nil {
		t.Fatal(err)
	}
	s := must(from.NewStream(t.Context(), to.id, id))
	if err := s.SetDeadline(time.Now().Add(patience)); err != nil {
		t.Fatal(err)
	}
	return s
}

func TestOutsiderCanUseNoProtocol(t *testing.T) {
	onBothHosts(t, func(t *testing.T, a *testPeer) {
		b := start(t, joining("b", a))
		outsider := plainHost(t)
		for name, proof := range map[string]hello{
			"another secret":   newHello(NewSecret(), outsider.ID(), a.id),
			"a member's proof": newHello(a.clusterKey(), b.id, a.id),
			"a reflection":     newHello(a.clusterKey(), a.id, outsider.ID()),
		} {
			for _, id := range a.protocols {
				s := rawStream(t, outsider, a, id)
				must(s.Write(append(proof[:], 0, 0, 0, 2, '{', '}')))
				answer, err := io.ReadAll(s)
				if err != nil || !bytes.Equal(answer, make([]byte, len(hello{}))) {
					t.Errorf("%s with %s: answered %x, %v", id, name, answer, err)
				}
			}
		}
		for _, id := range a.host.Mux().Protocols() {
			if strings.HasPrefix(string(id), "/fpnode/") && !slices.Contains(a.protocols, id) {
				t.Errorf("%s is not behind the hello", id)
			}
		}
		if len(a.received()) > 0 || len(a.Members()) != 2 {
			t.Errorf("the outsider left frames %q and members %v", a.received(), a.Members())
		}
	})
}

func TestOutsiderCanNeitherReadNorPublishGossip(t *testing.T) {
	onBothHosts(t, func(t *testing.T, a *testPeer) {
		b := start(t, joining("b", a))
		outsider := plainHost(t)
		router := must(pubsub.NewGossipSub(t.Context(), outsider, pubsub.WithFloodPublish(true),
			pubsub.WithGossipSubProtocols(append([]protocol.ID{gossipProtocol}, pubsub.GossipSubDefaultProtocols...), pubsub.GossipSubDefaultFeatures)))
		topic := must(router.Join(announcementTopic))
		must(topic.Subscribe())
		if err := errors.Join(outsider.Connect(t.Context(), a.addrInfo()), topic.Publish(t.Context(), []byte("forged"))); err != nil {
			t.Fatal(err)
		}
		a.tell(t, "private", b)
		b.tell(t, "private too", a)
		if slices.Contains(a.announced(), "forged") || len(topic.ListPeers()) > 0 || a.gossip.host.streamTo(outsider.ID()) != nil {
			t.Errorf("the outsider is in the gossip: it sees %v", topic.ListPeers())
		}
	})
}

func TestOutsiderCannotLinger(t *testing.T) {
	t.Parallel()
	brief := func(p *testPeer) {
		p.config.Timing = LAN()
		p.config.Timing.Dial = 2 * time.Second
	}
	ours, programs := start(t, founding("a"), brief), start(t, founding("b"), brief, onHost(plainHost(t)))
	outsider := plainHost(t)
	for _, s := range []network.Stream{rawStream(t, outsider, ours, joinProtocol), rawStream(t, outsider, programs, joinProtocol)} {
		if _, err := s.Read(make([]byte, 1)); err == nil || timedOut(err) {
			t.Errorf("a stream without a hello ended with %v", err)
		}
	}
	eventually(t, "the outsider is disconnected", func() bool { return len(ours.host.Network().Peers()) == 0 })
	if len(programs.host.Network().Peers()) != 1 {
		t.Error("a connection of the program's was closed")
	}
}

func TestClusterKeyAloneDoesNotMakeAMember(t *testing.T) {
	t.Parallel()
	a := start(t, founding("a"))
	holder := plainHost(t)
	for _, id := range []protocol.ID{framesProtocol, bulkProtocol, rosterProtocol, requestProtocol, gossipProtocol} {
		s := rawStream(t, holder, a, id)
		// The reset that follows the hello may overtake its answer.
		_ = offerHello(s, a.clusterKey(), holder.ID(), a.id)
		_ = writeBlob(s, []byte("{}"))
		if answer, err := io.ReadAll(s); len(answer) > 0 || !errors.Is(err, network.ErrReset) {
			t.Errorf("%s answered %q, %v", id, answer, err)
		}
	}
}

func TestImpostorSponsorLearnsNothing(t *testing.T) {
	t.Parallel()
	impostor := plainHost(t)
	seen := make(chan []byte, 1)
	impostor.SetStreamHandler(joinProtocol, func(s network.Stream) {
		var all bytes.Buffer
		_, _ = io.Copy(io.MultiWriter(&all, s), s) // reflects the proof, until the reset
		seen <- all.Bytes()
	})
	ticket := Ticket{ClusterKey: NewSecret(), Secret: NewSecret(), Peers: []peer.AddrInfo{*host.InfoFromHost(impostor)}}
	if _, err := tryStart(t, Config{Name: "a", Join: &ticket}); !errors.Is(err, ErrWrongSecret) {
		t.Errorf("got %v, want %v", err, ErrWrongSecret)
	}
	if got := <-seen; len(got) != len(hello{}) || bytes.Contains(got, ticket.ClusterKey[:]) || bytes.Contains(got, ticket.Secret[:]) {
		t.Errorf("the impostor was sent %x", got)
	}
}

func TestWireVersionIsAgreedOrClearlyRefused(t *testing.T) {
	secret, a, b := NewSecret(), newID(), newID()
	for versions, want := range map[[2]byte]error{{2, 2}: nil, {1, 1}: ErrWireVersion, {3, 3}: ErrWireVersion, {0, 0}: ErrWireVersion} {
		theirs := newHello(secret, b, a)
		copy(theirs[sha256.Size:], versions[:])
		for _, part := range []func(io.ReadWriter, Secret, peer.ID, peer.ID) error{offerHello, answerHello} {
			var sent bytes.Buffer
			err := part(duplex{bytes.NewReader(theirs[:]), &sent}, secret, a, b)
			if !errors.Is(err, want) || hello(sent.Bytes()) != newHello(secret, a, b) {
				t.Errorf("versions %v: got %v, want %v; sent %x", versions, err, want, sent.Bytes())
			}
		}
	}
}

type duplex struct {
	io.Reader
	io.Writer
}

func TestProgramsHostOutlivesTheTransport(t *testing.T) {
	t.Parallel()
	h := plainHost(t)
	must(pubsub.NewGossipSub(t.Context(), h)) // the program's own
	before := len(h.Mux().Protocols())
	a := start(t, founding("a"))
	b := start(t, joining("b", a), onHost(h))
	a.tell(t, "beside the program's gossip", b)
	if _, err := tryStart(t, founding("c"), onHost(h)); err == nil {
		t.Error("two transports share one host")
	}

	b.shut(t)
	a.awaitLink(t, b.id, false)
	if len(h.Mux().Protocols()) != before || h.ConnManager().IsProtected(a.id, "") {
		t.Errorf("Close left something on the host: %v", h.Mux().Protocols())
	}
	b = start(t, restarting(b), onHost(h))
	a.reach(t, b, "same host, new transport")
}

// Loopback is exempt from libp2p's limits for one address, so this asks the
// resource manager directly. Nothing is dialled.
func TestManyPeersMayShareAnAddress(t *testing.T) {
	resources := must(newResourceManager())
	defer func() { _ = resources.Close() }()
	for _, ip := range []string{"192.0.2.1", "2001:db8::1"} {
		family := "/ip6/"
		if net.ParseIP(ip).To4() != nil {
			family = "/ip4/"
		}
		for i := range 1000 {
			conn, err := resources.OpenConnection(network.DirInbound, true, ma.StringCast(family+ip+"/tcp/1"))
			if err == nil {
				t.Cleanup(conn.Done)
				err = conn.SetPeer(peer.ID(ip + string(rune(i))))
			}
			if err != nil {
				t.Fatalf("connection %d from %s: %v", i, ip, err)
			}
		}
	}
}
