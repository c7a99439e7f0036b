package transport

import (
	"context"
	"sync"
	"time"

	pb "github.com/libp2p/go-libp2p-pubsub/pb"
	"github.com/libp2p/go-libp2p/core/connmgr"
	"github.com/libp2p/go-libp2p/core/event"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/p2p/host/eventbus"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
)

// gossipHost is the host as gossipsub sees it: the only peers are members with
// a session, and every stream has passed the hello. Gossipsub has no access
// control of its own, and a gater cannot be added to a host that exists.
type gossipHost struct {
	host.Host
	t       *Transport
	bus     event.Bus
	emitter event.Emitter

	mu       sync.Mutex
	outbound map[peer.ID]*gossipStream
}

func newGossipHost(t *Transport) (*gossipHost, error) {
	bus := eventbus.NewBus()
	emitter, err := bus.Emitter(new(event.EvtPeerProtocolsUpdated))
	if err != nil {
		return nil, err
	}
	return &gossipHost{Host: t.host, t: t, bus: bus, emitter: emitter, outbound: make(map[peer.ID]*gossipStream)}, nil
}

// EventBus is where gossipsub learns of peers. Only introduce speaks on it.
func (h *gossipHost) EventBus() event.Bus { return h.bus }

// ConnManager keeps gossipsub from tagging connections, which the connTracker manages.
func (h *gossipHost) ConnManager() connmgr.ConnManager { return connmgr.NullConnMgr{} }

// Network includes the circuits, since gossipsub adds only peers that are connected.
func (h *gossipHost) Network() network.Network { return gossipNetwork{h.Host.Network(), h.t} }

type gossipNetwork struct {
	network.Network
	t *Transport
}

func (n gossipNetwork) ConnsToPeer(id peer.ID) []network.Conn { return n.t.connsTo(id) }

func (n gossipNetwork) Connectedness(id peer.ID) network.Connectedness {
	if len(n.ConnsToPeer(id)) > 0 {
		return network.Connected
	}
	return network.NotConnected
}

// introduce has gossipsub open a stream to a peer, if it has none. Sessions
// call it at every beat, because gossipsub gives up on a peer after failures.
func (h *gossipHost) introduce(id peer.ID) {
	if h.streamTo(id) == nil {
		// Emit fails only on a closed emitter, and ours is never closed.
		_ = h.emitter.Emit(event.EvtPeerProtocolsUpdated{Peer: id, Added: []protocol.ID{gossipProtocol}})
	}
}

func (h *gossipHost) streamTo(id peer.ID) *gossipStream {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.outbound[id]
}

// NewStream opens a stream on the connection of the peer's session.
func (h *gossipHost) NewStream(_ context.Context, id peer.ID, _ ...protocol.ID) (network.Stream, error) {
	l := h.t.link(id)
	if l == nil {
		return nil, ErrNotMember
	}
	session := l.currentSession()
	if session == nil {
		return nil, ErrUnreachable
	}
	ctx, cancel := context.WithCancel(l.ctx)
	opened, err := h.t.open(ctx, session.conn, gossipProtocol)
	if err != nil {
		cancel()
		return nil, err
	}
	s := &gossipStream{Stream: opened, cancel: cancel}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.outbound[id] = s
	context.AfterFunc(ctx, func() {
		h.mu.Lock()
		defer h.mu.Unlock()
		if h.outbound[id] == s {
			delete(h.outbound, id)
		}
	})
	return s, nil
}

// SetStreamHandler puts gossipsub's handler behind the hello.
func (h *gossipHost) SetStreamHandler(id protocol.ID, serve network.StreamHandler) {
	h.t.handle(id, func(s network.Stream) error {
		remote := s.Conn().RemotePeer()
		defer context.AfterFunc(h.t.link(remote).ctx, func() { _ = s.Reset() })()
		// When gossipsub loses its stream to a peer, it forgets the peer's topics
		// too, though the stream that told of them may live on and never repeat
		// them. This new stream may follow such a loss, so we repeat ours.
		if back := h.streamTo(remote); back != nil {
			h.t.tasks.spawn(func() { back.repeatSubscriptions(h.t.timing.Stall) })
		}
		serve(s)
		return nil
	})
}

// gossipStream is an outbound stream. Gossipsub writes a whole message with
// each Write, so another can be put between two, and always ends with Reset.
type gossipStream struct {
	network.Stream
	cancel  context.CancelFunc
	writing sync.Mutex
}

func (s *gossipStream) Write(b []byte) (int, error) {
	s.writing.Lock()
	defer s.writing.Unlock()
	return s.Stream.Write(b)
}

func (s *gossipStream) Reset() error {
	s.cancel()
	return s.Stream.Reset()
}

func (s *gossipStream) repeatSubscriptions(patience time.Duration) {
	rpc, err := proto.Marshal(&pb.RPC{Subscriptions: []*pb.RPC_SubOpts{
		{Subscribe: new(true), Topicid: new(rumourTopic)},
		{Subscribe: new(true), Topicid: new(announcementTopic)},
	}})
	if err == nil {
		err = s.SetWriteDeadline(time.Now().Add(patience))
	}
	if err == nil {
		_, err = s.Write(protowire.AppendBytes(nil, rpc))
	}
	if err != nil {
		_ = s.Reset() // its replacement starts with the subscriptions
	}
}
