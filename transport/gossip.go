package transport

import (
	"context"
	"encoding/json"
	"slices"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/fpnode/fpnode/internal/logs"
)

// Two topics, so that a flood of announcements cannot crowd out membership.
const (
	rumourTopic       = "fpnode/rumours"
	announcementTopic = "fpnode/announcements"
)

// rumour is news of the cluster. Nothing depends on its arrival.
type rumour struct {
	Members []Member `json:"members,omitempty"`
	Verdict *verdict `json:"verdict,omitempty"`
}

func (r *rumour) check() error { return checkMembers(r.Members) }

// verdict is what a neighbour has seen of a member.
type verdict struct {
	ID    peer.ID `json:"id"`
	Alive bool    `json:"alive"`
}

// gossip is the transport's gossipsub router and what waits to be published.
type gossip struct {
	host          *gossipHost
	rumours       chan []byte
	announcements chan []byte
}

func (t *Transport) startGossip() error {
	h, err := newGossipHost(t)
	if err != nil {
		return err
	}
	t.gossip = gossip{
		host:          h,
		rumours:       make(chan []byte, gossipQueueLength),
		announcements: make(chan []byte, gossipQueueLength),
	}
	router, err := pubsub.NewGossipSub(t.ctx, h,
		// An ID of our own leaves room for the program's gossipsub on the same host.
		pubsub.WithGossipSubProtocols([]protocol.ID{gossipProtocol}, func(f pubsub.GossipSubFeature, _ protocol.ID) bool {
			return pubsub.GossipSubDefaultFeatures(f, pubsub.GossipSubID_v12)
		}),
		// The first hop need not wait for the mesh to form.
		pubsub.WithFloodPublish(true),
		pubsub.WithPeerOutboundQueueSize(gossipQueueLength),
		pubsub.WithValidateQueueSize(gossipQueueLength),
		pubsub.WithLogger(logs.Library("pubsub")),
	)
	if err != nil {
		return err
	}
	if err := t.joinTopic(router, rumourTopic, t.gossip.rumours, t.hearRumour); err != nil {
		return err
	}
	return t.joinTopic(router, announcementTopic, t.gossip.announcements, func(from peer.ID, data []byte) {
		if t.reached(t.started) {
			t.handler.Announcement(from, slices.Clone(data)) // the router still forwards the original
		}
	})
}

// joinTopic publishes what arrives on outbox, and passes what other members
// publish to deliver.
func (t *Transport) joinTopic(router *pubsub.PubSub, name string, outbox <-chan []byte, deliver func(peer.ID, []byte)) error {
	// A signature proves who wrote a message, not that the author is a member.
	byMember := func(_ context.Context, _ peer.ID, m *pubsub.Message) pubsub.ValidationResult {
		if len(m.Data) > MaxAnnouncementSize || !t.roster.Load().has(m.GetFrom()) {
			return pubsub.ValidationIgnore
		}
		return pubsub.ValidationAccept
	}
	if err := router.RegisterTopicValidator(name, byMember, pubsub.WithValidatorInline(true)); err != nil {
		return err
	}
	topic, err := router.Join(name)
	if err != nil {
		return err
	}
	subscription, err := topic.Subscribe(pubsub.WithBufferSize(gossipQueueLength))
	if err != nil {
		return err
	}

	t.tasks.spawn(func() {
		for {
			select {
			case data := <-outbox:
				if err := topic.Publish(t.ctx, data); err != nil {
					log.Debug("cannot publish", "topic", name, "err", err)
				}
			case <-t.ctx.Done():
				return
			}
		}
	})
	t.tasks.spawn(func() {
		for {
			m, err := subscription.Next(t.ctx)
			if err != nil {
				return
			}
			if m.GetFrom() != t.id {
				deliver(m.GetFrom(), m.Data)
			}
		}
	})
	return nil
}

// spread publishes r without waiting.
func (g *gossip) spread(r rumour) {
	if data, err := json.Marshal(r); err == nil {
		offer(g.rumours, data)
	}
}

func (t *Transport) hearRumour(from peer.ID, data []byte) {
	var r rumour
	err := decodeMessage(data, &r)
	if err == nil {
		err = t.learn(r.Members...)
	}
	if err != nil {
		log.Debug("ignored a rumour", "peer", from, "err", err)
	} else if r.Verdict != nil {
		t.hearVerdict(*r.Verdict)
	}
}

// Announce offers a copy of data to all other members, with no promise that any
// gets it. It never blocks.
func (t *Transport) Announce(data []byte) {
	if len(data) > MaxAnnouncementSize {
		log.Error("dropped an announcement that is too large", "size", len(data), "limit", MaxAnnouncementSize)
		return
	}
	offer(t.gossip.announcements, slices.Clone(data))
}
