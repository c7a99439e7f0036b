package node

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync/atomic"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/journey/itinerary"
	"github.com/fpnode/fpnode/internal/journey/voter"
)

// voting joins the peer to its part in voted journeys.
type voting struct {
	// voter is nil at first, since the transport is up before it.
	voter atomic.Pointer[voter.Voter]
}

func (v *voting) open(n *Node, own host.Host, kinds agentrt.Kinds) error {
	n.remembering.Lock()
	stored, stepTimeout := n.profile.Key, n.profile.StepTimeout
	n.remembering.Unlock()
	key, err := signingKey(own, stored)
	if err != nil {
		return err
	}
	opened, err := voter.Open(voter.Config{
		Key: key, Disk: n.store, Place: n.place.Place, Cluster: n.transport, Keepers: keepers{n},
		Kinds: kinds, StepTimeout: stepTimeout, Log: logStep,
	})
	v.voter.Store(opened)
	return err
}

func signingKey(own host.Host, stored []byte) (crypto.PrivKey, error) {
	if own == nil {
		return crypto.UnmarshalPrivateKey(stored)
	}
	if key := own.Peerstore().PrivKey(own.ID()); key != nil {
		return key, nil
	}
	return nil, fault.New(fault.Invalid, "the peerstore of Config.Host lacks the host's private key, with which the peer signs its votes")
}

func (v *voting) close() error {
	if opened := v.voter.Load(); opened != nil {
		return opened.Close()
	}
	return nil
}

func (v *voting) serve(from peer.ID, request []byte) ([]byte, error) {
	if opened := v.voter.Load(); opened != nil {
		return opened.Serve(from, request)
	}
	return nil, errors.New("the peer is starting")
}

func (v *voting) link(id peer.ID, up bool) {
	if opened := v.voter.Load(); up && opened != nil {
		opened.Reachable(id)
	}
}

func (v *voting) launch(ctx context.Context, plan itinerary.Plan) error {
	return v.voter.Load().Launch(ctx, plan)
}

func (v *voting) read(ctx context.Context, name string, query JourneyQuery) (Journey, error) {
	after, patience := math.MaxInt, min(max(query.Wait, 0), MaxWait)
	if query.Settled > 0 {
		after = query.Settled - 1
	}
	ctx, cancel := context.WithTimeout(ctx, patience+DefaultWait)
	defer cancel()
	return v.voter.Load().Read(ctx, name, after, patience)
}

func (v *voting) stop(ctx context.Context, name string) error { return v.voter.Load().Stop(ctx, name) }

// keepers is the voter's way to the agents that have its journeys' names.
type keepers struct{ node *Node }

// keeperGuards lets a keeper outlive its launcher and one more peer at once. It is
// guarded and not quorum since what it holds never changes, so a fork does no harm.
const keeperGuards = 2

func (k keepers) Spawn(ctx context.Context, name, home string) error {
	n := k.node
	alive := slices.DeleteFunc(n.Peers(), func(p Peer) bool { return p.State != Alive })
	guards := max(1, min(keeperGuards, n.transport.Cluster().Redundancy, len(alive)-1))
	if _, err := n.Spawn(ctx, name, Spec{Kind: voter.KeeperKind, Protect: Guarded, Guards: guards}); err != nil {
		return err
	}
	err := n.spawnHome(ctx, home, alive)
	if err == nil {
		return nil
	}
	recall, cancel := context.WithTimeout(context.WithoutCancel(ctx), recallWait)
	defer cancel()
	if n.endAgent(recall, name) != nil {
		return fmt.Errorf("%w; stop agent %q before the next try", err, name)
	}
	return err
}

func (k keepers) Call(ctx context.Context, name string, body []byte) ([]byte, error) {
	agent, err := k.node.Locate(ctx, name)
	switch {
	case err != nil:
		return nil, err
	case agent.Kind != voter.KeeperKind:
		return nil, fault.New(fault.NotFound, "agent %q has no itinerary; `fpnode launch` starts one that has", name)
	}
	return k.node.Call(ctx, name, body)
}

func (k keepers) Stop(ctx context.Context, name string) error { return k.node.endAgent(ctx, name) }
