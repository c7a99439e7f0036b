package transport

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/multiformats/go-multistream"
)

// Protocol IDs carry no version: the hello checks it, and can explain a mismatch.
const (
	joinProtocol      protocol.ID = "/fpnode/join"
	seedProtocol      protocol.ID = "/fpnode/seed"
	heartbeatProtocol protocol.ID = "/fpnode/heartbeat"
	framesProtocol    protocol.ID = "/fpnode/frames"
	bulkProtocol      protocol.ID = "/fpnode/bulk"
	rosterProtocol    protocol.ID = "/fpnode/roster"
	requestProtocol   protocol.ID = "/fpnode/request"
	gossipProtocol    protocol.ID = "/fpnode/gossip"
	hopProtocol       protocol.ID = "/fpnode/relay/hop"
	stopProtocol      protocol.ID = "/fpnode/relay/stop"
)

// open returns a stream that is past its hello, and is reset when ctx ends. It
// takes a connection, not a peer, because after a restart the host's own choice
// may be a connection to the process that died.
func (t *Transport) open(ctx context.Context, conn network.Conn, id protocol.ID) (network.Stream, error) {
	return t.openWith(ctx, conn, id, func(s network.Stream) error { return offerHello(s, t.clusterKey(), t.id, conn.RemotePeer()) })
}

// openWith is open with another handshake.
func (t *Transport) openWith(ctx context.Context, conn network.Conn, id protocol.ID, shake func(network.Stream) error) (network.Stream, error) {
	deadline := time.Now().Add(t.timing.Dial)
	opening, cancel := context.WithDeadline(ctx, deadline)
	defer cancel()
	s, err := conn.NewStream(opening)
	if err != nil {
		return nil, fmt.Errorf("open %s: %w", id, err)
	}
	context.AfterFunc(ctx, func() { _ = s.Reset() })

	err = withDeadline(s, deadline, func() error {
		if err := s.SetProtocol(id); err != nil {
			return err
		}
		if err := multistream.SelectProtoOrFail(id, s); err != nil {
			return err
		}
		return shake(s)
	})
	if err != nil {
		_ = s.Reset()
		return nil, err
	}
	return s, nil
}

// handle serves a protocol to the peers that pass the hello.
func (t *Transport) handle(id protocol.ID, serve func(network.Stream) error) {
	t.register(id, func(s network.Stream) error { return t.accept(s, id, serve) })
}

// register is for a server that answers the hello itself. All our protocols are
// registered here and nowhere else.
func (t *Transport) register(id protocol.ID, serve func(network.Stream) error) {
	t.protocols = append(t.protocols, id)
	handler := func(s network.Stream) {
		if !t.tasks.begin() {
			_ = s.Reset()
			return
		}
		defer t.tasks.end()
		defer context.AfterFunc(t.ctx, func() { _ = s.Reset() })()

		err := serve(s)
		if err == nil || errors.Is(err, ErrWrongSecret) || errors.Is(err, ErrWireVersion) {
			_ = s.Close() // a reset could overtake our answer
		} else {
			_ = s.Reset()
		}
		if err != nil {
			log.Debug("inbound stream ended", "protocol", id, "peer", s.Conn().RemotePeer(), "err", err)
		}
	}
	t.host.SetStreamHandler(id, handler)
	t.circuits.host.SetStreamHandler(id, handler)
}

func (t *Transport) accept(s network.Stream, id protocol.ID, serve func(network.Stream) error) error {
	remote, key := s.Conn().RemotePeer(), t.clusterKey()
	if key == (Secret{}) {
		return ErrNotMember
	}
	err := withDeadline(s, time.Now().Add(t.timing.Dial), func() error {
		return answerHello(s, key, t.id, remote)
	})
	if err != nil {
		t.logRefusal(s.Conn(), err)
		return err
	}
	// Members start to call as soon as our sponsor has told them of us, and a founder
	// as soon as it has committed.
	signal(t.stirred)
	if !t.reached(t.admitted) {
		return context.Cause(t.ctx)
	}
	if key != t.clusterKey() {
		return ErrNotMember
	}
	// These two bring the caller's record and passes, so they are open to those we lack.
	if id != joinProtocol && id != heartbeatProtocol && !t.roster.Load().has(remote) {
		return ErrNotMember
	}
	// Gossip rides on connections that exist for other reasons.
	if id != gossipProtocol {
		defer t.tracker.hold(remote)()
	}
	return serve(s)
}

func withDeadline(s network.Stream, deadline time.Time, do func() error) error {
	if err := s.SetDeadline(deadline); err != nil {
		return err
	}
	if err := do(); err != nil {
		return err
	}
	return s.SetDeadline(time.Time{})
}

// pacedStream fails a transfer that stops making progress, however long the
// whole of it takes.
type pacedStream struct {
	stream  network.Stream
	stall   time.Duration
	renewed time.Time // when the write deadline was last set
}

func (t *Transport) paced(s network.Stream) *pacedStream {
	return &pacedStream{stream: s, stall: t.timing.Stall}
}

func (p *pacedStream) Read(b []byte) (int, error) {
	if err := p.stream.SetReadDeadline(time.Now().Add(p.stall)); err != nil {
		return 0, err
	}
	return p.stream.Read(b)
}

func (p *pacedStream) Write(b []byte) (written int, err error) {
	for written < len(b) && err == nil {
		// Setting a deadline costs a timer, which is too much for every write.
		if slack := p.stall / 8; time.Since(p.renewed) > slack {
			p.renewed = time.Now()
			if err := p.stream.SetWriteDeadline(p.renewed.Add(p.stall + slack)); err != nil {
				return written, err
			}
		}
		var n int
		n, err = p.stream.Write(b[written:min(len(b), written+writeSize)])
		written += n
	}
	return written, err
}
