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

// handler takes what the transport delivers, on the transport's goroutines.
type handler struct{ node *Node }

func (h handler) Frames(from peer.ID, bundles [][]byte) {
	var amount load
	for _, bundle := range bundles {
		for amount.bytes += len(bundle); len(bundle) > 0; amount.count++ {
			_, bundle = wire.CutFrame(bundle)
		}
	}
	h.node.queue.postFrames(membership.SiteOf(from), bundles, amount)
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
	var with []engine.Write
	if !n.profile.isMember() {
		with = foundingWrites(n.profile.ID, members)
	}
	n.profile.ClusterKey, n.profile.Secrets = cluster.Key, cluster.Secrets
	n.profile.Redundancy, n.profile.Members, n.profile.Plan = cluster.Redundancy, members, nil
	if err := n.profile.save(n.store, with...); err != nil {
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
