package node

import (
	"context"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/journey/voter"
	"github.com/fpnode/fpnode/internal/membership"
	"github.com/fpnode/fpnode/internal/site"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/transport"
)

// transmit never blocks. The frames of a turn share a write to each link, whatever their agents.
func (l *loop) transmit(frames []engine.Outgoing, announcements []wire.Frame) {
	links, roster := l.node.transport, l.node.roster.Load()
	wrapped := make([]outgoing, len(frames))
	for i, out := range frames {
		wrapped[i] = outgoing{out.Frame, wire.FrameSize(out.Frame)}
		l.sending[out.To] = append(l.sending[out.To], &wrapped[i])
	}
	for _, out := range frames {
		if sending := l.sending[out.To]; len(sending) > 0 {
			if to := roster.Member(out.To); to != nil {
				links.Send(to.ID, sending...)
			}
			l.sending[out.To] = engine.Reuse(sending)
		}
	}
	for _, frame := range announcements {
		links.Announce(wire.AppendFrame(nil, frame))
	}
}

// outgoing leaves a frame's encoding to the goroutine that writes its link.
type outgoing struct {
	frame wire.Frame
	size  int
}

func (o *outgoing) Size() int { return o.size }

// AppendTo lets go of the frame, which the others of its turn would keep alive.
func (o *outgoing) AppendTo(b []byte) []byte {
	b, o.frame = wire.AppendFrame(b, o.frame), nil
	return b
}

// handler takes what the transport delivers, on the transport's goroutines.
type handler struct{ node *Node }

func (h handler) Frames(from peer.ID, encoded [][]byte) {
	sender, size := membership.SiteOf(from), 0
	frames := make([]wire.Frame, 0, len(encoded))
	for _, data := range encoded {
		frame, err := wire.DecodeFrame(data)
		if err != nil {
			log.Warn("dropped a frame that does not decode", "from", h.node.roster.Load().Name(sender), "err", err.Error())
			continue
		}
		frames, size = append(frames, frame), size+len(data)
	}
	h.node.queue.postFrames(sender, frames, size)
}

func (h handler) Announcement(from peer.ID, data []byte) { h.Frames(from, [][]byte{data}) }

func (h handler) Link(id peer.ID, up bool) {
	h.node.queue.post(event{input: site.Link{Site: membership.SiteOf(id), Up: up}})
	h.node.voting.link(id, up)
}

func (h handler) Members(cluster transport.Cluster, members []transport.Member) error {
	n := h.node
	roster, err := membership.New(members)
	if err != nil {
		return err
	}
	n.remembering.Lock()
	defer n.remembering.Unlock()
	n.profile.ClusterKey, n.profile.Secrets = cluster.Key, cluster.Secrets
	n.profile.Redundancy, n.profile.Members = cluster.Redundancy, members
	if err := n.profile.save(n.store); err != nil {
		n.stop(err)
		return err
	}
	n.roster.Store(roster)
	// A site has no rules for a cluster without itself, and is about to stop.
	if n.driven && !n.profile.self().Left {
		n.queue.post(event{input: site.Roster{Members: roster.Roster()}})
	}
	return nil
}

func (h handler) Request(ctx context.Context, from peer.ID, request []byte) ([]byte, error) {
	if voter.Owns(request) {
		return h.node.voting.serve(from, request)
	}
	return h.node.admin.Serve(ctx, from, request)
}

func (h handler) Expelled(reason error) { h.node.stop(startFailure(reason)) }
