package transport

import (
	"crypto/sha256"
	"errors"
	"io"
	"strings"
	"testing"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
)

// futureTicket leads to a member that speaks other versions, and has a taken
// name as its only answer in version 1.
func futureTicket(t *testing.T, oldest, newest byte) *Ticket {
	h, secret := plainHost(t), NewSecret()
	h.SetStreamHandler(joinProtocol, func(s network.Stream) {
		defer func() { _ = s.Close() }()
		ours := newHello(secret, h.ID(), s.Conn().RemotePeer())
		copy(ours[sha256.Size:], []byte{oldest, newest})
		// The applicant reports whatever goes wrong here.
		_, _ = io.ReadFull(s, new(hello)[:])
		_, _ = s.Write(ours[:])
		if readMessage(s, maxGreetingSize, new(application)) == nil {
			_ = writeMessage(s, &admission{Refusal: refusedNameTaken})
		}
	})
	return &Ticket{ClusterKey: secret, Peers: []peer.AddrInfo{*host.InfoFromHost(h)}}
}

func TestJoinAcrossWireVersions(t *testing.T) {
	t.Parallel()
	if _, err := tryStart(t, Config{Name: "a", Join: futureTicket(t, 1, 3)}); !errors.Is(err, ErrNameTaken) {
		t.Errorf("with version 1 in common, got %v instead of the member's answer", err)
	}
	_, err := tryStart(t, Config{Name: "a", Join: futureTicket(t, 2, 3)})
	if !errors.Is(err, ErrWireVersion) || !strings.Contains(err.Error(), "versions 2 to 3 and we speak 1 to 1; upgrade the older one") {
		t.Errorf("with no version in common, got %v", err)
	}
}
