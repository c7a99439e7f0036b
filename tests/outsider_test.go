package tests

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	libp2ppeer "github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/fpnode/fpnode/transport"
)

func TestHostWithoutTheSecretCanUseNoProtocol(t *testing.T) {
	t.Parallel()
	b := startBystanders(t)
	ticket, err := transport.ParseTicket(b.host.ticket())
	must(t, err)
	member, otherMember := ticket.Peers[0], ticket.Peers[1]

	outsider, err := libp2p.New(libp2p.NoListenAddrs, libp2p.DisableRelay())
	must(t, err)
	defer func() { _ = outsider.Close() }()
	must(t, outsider.Connect(t.Context(), member))

	// The list comes from the peer, so that a protocol added later is tested too.
	protocols, err := outsider.Peerstore().GetProtocols(member.ID)
	must(t, err)
	protocols = slices.DeleteFunc(protocols, func(id protocol.ID) bool { return strings.HasPrefix(string(id), "/ipfs/id/") })
	if !slices.Contains(protocols, "/fpnode/frames") {
		t.Fatalf("the peer offers only %v", protocols)
	}
	for _, id := range protocols {
		for what, wrong := range map[string][]byte{
			"no proof":           make([]byte, helloBytes),
			"another secret":     hello(transport.NewSecret(), outsider.ID(), member.ID),
			"a member's hello":   hello(ticket.ClusterKey, otherMember.ID, member.ID),
			"the opposite hello": hello(ticket.ClusterKey, member.ID, outsider.ID()),
		} {
			said, err := io.ReadAll(greet(t, outsider, member.ID, id, wrong))
			if timeout, ok := errors.AsType[net.Error](err); ok && timeout.Timeout() {
				t.Fatalf("%s stayed open after %s", id, what)
			}
			if len(said) > helloBytes || len(bytes.Trim(said, "\x00")) > 0 {
				t.Errorf("%s answered %s with %q, want at most a blank hello", id, what, said)
			}
		}
	}
	b.expectUnharmed()

	// The cluster's key is all that was lacking.
	said := make([]byte, helloBytes)
	_, err = io.ReadFull(greet(t, outsider, member.ID, "/fpnode/join", hello(ticket.ClusterKey, outsider.ID(), member.ID)), said)
	if want := hello(ticket.ClusterKey, member.ID, outsider.ID()); err != nil || !bytes.Equal(said[:sha256.Size], want[:sha256.Size]) {
		t.Errorf("the right hello was answered with %x, %v; want %x", said, err, want)
	}
}

const helloBytes = sha256.Size + 2

// hello is how every stream opens: a proof, and the range of wire versions.
func hello(secret transport.Secret, from, to libp2ppeer.ID) []byte {
	mac := hmac.New(sha256.New, secret[:])
	mac.Write(fmt.Appendf(nil, "fpnode hello %d:%s %d:%s", len(from), string(from), len(to), string(to)))
	return append(mac.Sum(nil), 2, 2)
}

func greet(t *testing.T, from host.Host, to libp2ppeer.ID, id protocol.ID, greeting []byte) network.Stream {
	t.Helper()
	stream, err := from.NewStream(t.Context(), to, id)
	must(t, err)
	must(t, stream.SetDeadline(time.Now().Add(patience)))
	_, err = stream.Write(greeting)
	must(t, err)
	return stream
}

// withAnotherSecret is a well-formed ticket that names the right peers.
func withAnotherSecret(t *testing.T, text string) string {
	t.Helper()
	ticket, err := transport.ParseTicket(text)
	must(t, err)
	ticket.ClusterKey = transport.NewSecret()
	return ticket.Encode()
}
