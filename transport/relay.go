package transport

import (
	"context"
	"errors"
	"io"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/core/sec"
	blankhost "github.com/libp2p/go-libp2p/p2p/host/blank"
	"github.com/libp2p/go-libp2p/p2p/host/eventbus"
	"github.com/libp2p/go-libp2p/p2p/host/peerstore/pstoremem"
	"github.com/libp2p/go-libp2p/p2p/muxer/yamux"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	"github.com/libp2p/go-libp2p/p2p/net/upgrader"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/client"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/proto"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/relay"
	"github.com/libp2p/go-libp2p/p2p/security/noise"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/fpnode/fpnode/internal/wait"
)

// relayProtocols gives libp2p's circuit relay IDs of our own, behind the hello.
// That keeps outsiders out, and leaves a program's host its own relay.
var relayProtocols = map[protocol.ID]protocol.ID{
	proto.ProtoIDv2Hop:  hopProtocol,
	proto.ProtoIDv2Stop: stopProtocol,
}

// circuits holds the connections that lead through other members. They have a
// swarm of their own, so a direct dial is never answered with one of them.
type circuits struct {
	swarm *swarm.Swarm
	host  host.Host
	parts []io.Closer // in the order of their making
}

// startRelay makes this peer both a relay and a user of relays. It comes before
// any other call of handle. After an error, what it made still needs closing.
func (t *Transport) startRelay() error {
	c := &t.circuits
	key := t.host.Peerstore().PrivKey(t.id)
	peers, err := pstoremem.NewPeerstore()
	if err != nil {
		return err
	}
	c.parts = append(c.parts, peers)
	if err := peers.AddPrivKey(t.id, key); err != nil {
		return err
	}
	resources, err := newResourceManager()
	if err != nil {
		return err
	}
	c.parts = append(c.parts, resources)
	if c.swarm, err = swarm.NewSwarm(t.id, peers, eventbus.NewBus(), swarm.WithResourceManager(resources), swarm.WithDialTimeout(t.timing.beyondDial())); err != nil {
		return err
	}
	c.parts = append(c.parts, c.swarm)
	blank := blankhost.NewBlankHost(c.swarm)
	if blank == nil {
		return errors.New("cannot sign with the host's key")
	}
	c.host = blank

	muxers := []upgrader.StreamMuxer{{ID: yamux.ID, Muxer: yamux.DefaultTransport}}
	security, err := noise.New(noise.ID, key, muxers)
	if err != nil {
		return err
	}
	upgrade, err := upgrader.New([]sec.SecureTransport{security}, muxers, nil, resources, nil)
	if err != nil {
		return err
	}
	if err := client.AddTransport(relayHost{c.host, t}, upgrade); err != nil {
		return err
	}
	service, err := relay.New(relayHost{t.host, t}, relay.WithResources(relay.Resources{
		Limit:                 nil, // on neither time nor bytes
		ReservationTTL:        reservationLife,
		MaxReservations:       maxMembers,
		MaxReservationsPerIP:  maxMembers,
		MaxReservationsPerASN: maxMembers,
		MaxCircuits:           maxCircuitsPerPeer,
		BufferSize:            readSize,
	}))
	if err == nil {
		c.parts = append(c.parts, service)
	}
	return err
}

func (c *circuits) close() (err error) {
	for _, part := range slices.Backward(c.parts) {
		err = errors.Join(err, part.Close())
	}
	return err
}

// connsTo returns the direct and the relayed connections to a peer.
func (t *Transport) connsTo(id peer.ID) []network.Conn {
	return append(t.host.Network().ConnsToPeer(id), t.circuits.swarm.ConnsToPeer(id)...)
}

func isRelayed(conn network.Conn) bool {
	return slices.ContainsFunc(conn.RemoteMultiaddr(), func(c ma.Component) bool { return c.Code() == ma.P_CIRCUIT })
}

// keepReservation lets other members reach us through the peer of a direct
// session, for as long as that lasts.
func (l *link) keepReservation(s *session) {
	for pause := time.Duration(0); wait.Sleep(s.ctx, pause); {
		pause = reservationRenewal
		if _, err := client.Reserve(s.ctx, relayHost{l.t.host, l.t}, peer.AddrInfo{ID: l.id}); err != nil {
			log.Debug("no reservation", "relay", l.id, "err", err)
			pause = l.t.timing.Redial
		}
	}
}

// relayHost is a host as libp2p's relay and its client see it: their streams
// pass the hello, and ride on direct sessions.
type relayHost struct {
	host.Host
	t *Transport
}

// NewStream never dials. The stream ends with the session, so heartbeats find a
// dead circuit too, and the link stays in use until then.
func (h relayHost) NewStream(opening context.Context, id peer.ID, protocols ...protocol.ID) (network.Stream, error) {
	l := h.t.link(id)
	if l == nil {
		return nil, ErrNotMember
	}
	s := l.directSession()
	if s == nil {
		return nil, ErrUnreachable
	}
	ctx, cancel := context.WithCancel(s.ctx)
	defer context.AfterFunc(opening, cancel)()
	context.AfterFunc(ctx, l.keepOpen())
	opened, err := h.t.open(ctx, s.conn, relayProtocols[protocols[0]])
	if err != nil {
		cancel()
		return nil, err
	}
	return &relayStream{Stream: opened, ended: cancel, handshake: h.t.timing.Dial}, nil
}

// SetStreamHandler outwaits serve, which returns while its circuit lives on.
func (h relayHost) SetStreamHandler(id protocol.ID, serve network.StreamHandler) {
	h.t.handle(relayProtocols[id], func(s network.Stream) error {
		ctx, cancel := context.WithCancel(h.t.link(s.Conn().RemotePeer()).ctx)
		defer cancel()
		serve(&relayStream{Stream: s, ended: cancel, handshake: h.t.timing.Dial})
		<-ctx.Done()
		return nil
	})
}

// RemoveStreamHandler leaves that to the transport's Close.
func (relayHost) RemoveStreamHandler(protocol.ID) {}

// relayStream tells when libp2p has finished with it.
type relayStream struct {
	network.Stream
	ended     context.CancelFunc
	handshake time.Duration
}

// SetDeadline cuts the minute that libp2p allows a relay's handshake. That wait ignores
// its context, and meanwhile no other relay is asked for the same peer.
func (s *relayStream) SetDeadline(deadline time.Time) error {
	if latest := time.Now().Add(s.handshake); deadline.After(latest) {
		deadline = latest
	}
	return s.Stream.SetDeadline(deadline)
}

func (s *relayStream) Close() error {
	defer s.ended()
	return s.Stream.Close()
}

func (s *relayStream) Reset() error {
	defer s.ended()
	return s.Stream.Reset()
}
