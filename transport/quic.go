package transport

import (
	"context"
	"io"

	"github.com/libp2p/go-libp2p/core/connmgr"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/transport"
	quic "github.com/libp2p/go-libp2p/p2p/transport/quic"
	"github.com/libp2p/go-libp2p/p2p/transport/quicreuse"
	ma "github.com/multiformats/go-multiaddr"
)

// closingQUIC is libp2p's QUIC, with dials that end at Close. A host does not wait
// for its dials, and one that outlives it opens a UDP socket which nothing closes.
type closingQUIC struct {
	transport.Transport
	open  context.Context
	end   context.CancelFunc
	dials tasks
}

func newQUIC(key crypto.PrivKey, sockets *quicreuse.ConnManager, gater connmgr.ConnectionGater, resources network.ResourceManager) (*closingQUIC, error) {
	inner, err := quic.NewTransport(key, sockets, nil, gater, resources)
	if err != nil {
		return nil, err
	}
	q := &closingQUIC{Transport: inner}
	q.open, q.end = context.WithCancel(context.Background())
	return q, nil
}

func (q *closingQUIC) Dial(ctx context.Context, addr ma.Multiaddr, id peer.ID) (transport.CapableConn, error) {
	if !q.dials.begin() {
		return nil, ErrClosed
	}
	defer q.dials.end()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(q.open, cancel)()
	for {
		// quic-go gives up after 5 s of silence, and libp2p has no option for that.
		conn, err := q.Transport.Dial(ctx, addr, id)
		if !timedOut(err) || ctx.Err() != nil {
			return conn, err
		}
	}
}

// Close is called by the swarm, before the host closes its sockets.
func (q *closingQUIC) Close() error {
	q.end()
	q.dials.closeAndWait()
	if closer, ok := q.Transport.(io.Closer); ok {
		return closer.Close()
	}
	return nil
}
