package transport

import (
	"errors"
	"testing"

	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	ma "github.com/multiformats/go-multiaddr"
)

func TestADialThatOutlivesItsHostOpensNoSocket(t *testing.T) {
	t.Parallel()
	other := start(t, founding("other"), listening(anyQUIC))
	addr := other.Self().Addrs[0]
	h, err := newHost(&Config{Key: newKey(), Listen: []ma.Multiaddr{ma.StringCast(anyTCP)}, Timing: LAN()}, newDialRanker())
	if err != nil {
		t.Fatal(err)
	}
	dialer := h.Network().(*swarm.Swarm).TransportForDialing(addr)
	if err := h.Close(); err != nil {
		t.Fatal(err)
	}
	if _, err := dialer.Dial(t.Context(), addr, other.id); !errors.Is(err, ErrClosed) {
		t.Errorf("the dial got %v, want %v", err, ErrClosed)
	}
}
